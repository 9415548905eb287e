"""Methods, labels, losses and options crossed at random. Every public member gives a result or our own error."""

import inspect
import io
import os
import sys
import time
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from helpers import ALL_METHODS, hub, quietly

import aggreg
from aggreg import _progress

ABSURD = [
    None,
    {},
    [],
    "",
    "?",
    -1,
    0,
    0.5,
    True,
    np.nan,
    np.inf,
    10**400,
    [[1]],
    object(),
    np.array(2.0),
    {"a": [1, 2]},
]
SENSIBLE = {
    "alpha": [0.2, 0.5],
    "by": ["series", "horizon", "spread", "time", "shop", ["series", "horizon"]],
    "by_group": [True],
    "rivals": ["all", ["a"]],
    "measures": ["mae", "mase", "auc", "log_loss", ["bias", "wape", "rmsse"]],
    "cv": [2, 3],
    "size": [1, 2],
    "theorem": ["3.1", "4.1", "slow"],
    "simultaneous": [True],
    "time_limit": [0, 0.1],
    "horizon": [1, 2],
    "window": [6],
    "step": [3],
    "gap": [1],
    "start": [10],
    "half_life": [5],
    "sigma": [1.0],
    "toward": ["mean", {"a": 1.0}],
    "cov_type": ["HC3", "HAC", "cluster", "CR2", "nonrobust"],
    "positive": [True],
    "keep": [["a"]],
    "strength": [0.5, "cv"],
    "trim": [0.3],
    "max_size": [2],
    "eps": [0.5],
    "obs": [True],
    "against": ["best"],
}
OPTIONS = {"bic": ["toward", "positive", "keep", "max_size"], "l1": ["toward", "strength", "keep"], "trimmed": ["trim"]}


def pick(rng, values):
    return values[rng.integers(len(values))]


def arguments(rng, names):
    """Most are left out, some are sensible, and a few are absurd."""
    found = {}
    for name in names:
        if (draw := rng.random()) < 0.08:
            found[name] = pick(rng, ABSURD)
        elif draw < 0.35 and name in SENSIBLE:
            found[name] = pick(rng, SENSIBLE[name])
    return found


def any_model(rng):
    data = hub(int(pick(rng, [4, 16, 16])), 3, (0.1, 0.5, 0.9), int(rng.integers(100)), pick(rng, [0, 0.15]))
    data = data.assign(w=rng.uniform(0.5, 2, len(data)), base=0.3, shop=data["series"] == "p", cluster=data["time"] % 5)
    keywords = dict(pick(rng, [{}, {"time": "time"}, *[{"time": "time", "series": "series", "origin": "origin"}] * 2]))
    keywords |= pick(rng, [{}, {}, {"loss": "absolute"}, {"loss": "log"}, {"quantile": 0.8}, {"quantile": "level"}])
    if keywords.get("quantile") != "level":
        data = data[data["level"] == 0.5]
    if keywords.get("loss") == "log":
        data = data.assign(y=data["y"] > 10, **{name: 1 / (1 + np.exp(10 - data[name])) for name in "abcd"})
    for name, value in {"weights": "w", "offset": "base", "groups": "cluster", "limits": (0, 14)}.items():
        keywords |= {name: value} if rng.random() < 0.25 else {}
    keywords["missing"] = pick(rng, ["drop", "mean", "skip"])
    formula = pick(rng, ["y ~ a + b + c + d", "y ~ 1 + a + b + c", "y ~ 0 + a + b", "y ~ a"])
    if rng.random() < 0.3:
        return aggreg.aggregate_by(formula, data, "shop", **keywords), data
    return aggreg.aggregate(formula, data, **keywords), data


def call_every_member(value, rng, required, with_plots):
    for name in dir(type(value)):
        if name.startswith("_") or hasattr(Mapping, name) or (name.startswith("plot") and not with_plots):
            continue
        with suppress(aggreg.AggregError):
            member = getattr(value, name)
            if inspect.ismethod(member):
                names = [each for each in inspect.signature(member).parameters if each not in ("ax", "path")]
                given = {each: required[each] for each in inspect.signature(member).parameters if each in required}
                member = member(**given | arguments(rng, names))
            if isinstance(member, aggreg.PredictionResults):
                call_every_member(member, rng, required, False)
            elif name == "summary":
                assert "nan" not in str(member).split() and member.as_markdown() and member.as_latex()
            elif name == "save" and "loaded" not in required:
                call_every_member(aggreg.load(required["path"]), rng, required | {"loaded": True}, False)


@pytest.mark.parametrize("seed", range(int(os.environ.get("ANY_CALL_SEEDS", 60))))
def test_any_call_gives_a_result_or_our_error(seed, tmp_path, plt):
    rng = np.random.default_rng(seed)
    method = pick(rng, ALL_METHODS)
    with quietly(), suppress(aggreg.AggregError):
        model, data = any_model(rng)
        required = {"new": data.tail(6), "path": tmp_path / "fit.json", "r_matrix": "a = 0"}
        options = ["half_life", "sigma", "cov_type"][: rng.integers(4)] + OPTIONS.get(method, [])
        calls = {"fit": options, "backtest": ["start", "window", "step", "gap", *OPTIONS.get(method, [])]}
        for call, names in calls.items():
            with suppress(aggreg.AggregError):
                call_every_member(getattr(model, call)(method, **arguments(rng, names)), rng, required, seed % 15 == 0)
        table = model.compare([method, "best"], **arguments(rng, ["cv", "against", "start", "window"]))
        assert isinstance(table, pd.DataFrame)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_call_shows_its_seconds_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    with _progress.working("Scoring"):
        for _ in range(2000 if terminal else 5):
            if "Scoring: " not in stream.getvalue():
                time.sleep(0.005)
    assert ("Scoring: " in stream.getvalue()) == terminal
