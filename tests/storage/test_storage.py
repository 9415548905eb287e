import json
import os
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, ROOT, fit, quietly, refuses
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import aggreg
from aggreg.storage._files import checksum

SAVED = ROOT / "tests" / "saved"
LISTED = "y ~ 1 + np.log(a + 20) + bs(b, df=4) + center(c):standardize(d) + I(np.maximum(e, 10) * (a > 9))"


def reloaded(result, tmp_path):
    result.save(tmp_path / "fit.json")
    return aggreg.load(tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("method", "formula", "options"),
    [
        *((method, "y ~ .", {}) for method in METHODS),
        ("ols", LISTED, {}),
        ("l1", "y ~ .", {"toward": "mean", "strength": "cv"}),
    ],
)
def test_a_loaded_result_is_the_same(data, tmp_path, method, formula, options):
    data = data.assign(w=np.linspace(1, 2, 120), base=0.1)
    data.loc[3, "a"] = np.nan
    with quietly():
        result = aggreg.aggregate(formula, data, weights="w", offset="base", missing="mean").fit(method, **options)
    loaded = reloaded(result, tmp_path)
    assert str(loaded.summary()) == str(result.summary()) == str(reloaded(loaded, tmp_path).summary())
    assert loaded.selected == result.selected and loaded.excess_bound(0.2) == result.excess_bound(0.2)
    for table in (
        lambda r: r.get_prediction(data).summary_frame(0.2), lambda r: r.tidy(), lambda r: r.glance(),
        lambda r: r.oracles(), lambda r: r.oracle_weights(), lambda r: r.penalty_table(),
        lambda r: r.conf_int(simultaneous=True), lambda r: r.diagnostics().to_frame(),
    ):  # fmt: skip
        pd.testing.assert_frame_equal(table(loaded), table(result))


def test_a_file_holds_no_rows_and_says_so_when_they_are_needed(data, tmp_path):
    loaded = reloaded(fit(data), tmp_path)
    text = (tmp_path / "fit.json").read_text()
    assert not any(repr(value)[:10] in text for value in data["y"].tolist())
    for member in (lambda: loaded.resid, loaded.predict, loaded.path, loaded.refit, lambda: loaded.oracles(5)):
        with refuses("training rows"):
            member()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_format_version_still_opens(version):
    """Never rewrite these files: they stand for what users have saved."""
    loaded = aggreg.load(SAVED / f"version_{version}.json")
    expected = pd.read_csv(SAVED / f"version_{version}.csv")
    frame = loaded.get_prediction(expected).summary_frame()
    assert_allclose(frame, expected[frame.columns])
    assert "Theorem 3.1" in str(loaded.summary())


@pytest.mark.parametrize("path", sorted(SAVED.glob("version_*_*.json")), ids=lambda path: path.stem)
def test_every_kind_of_combiner_still_opens(path):
    loaded, expected = aggreg.load(path), pd.read_csv(path.with_suffix(".csv"))
    new = expected.drop(columns=["mean", "obs_ci_lower", "obs_ci_upper"], errors="ignore")
    assert_allclose(loaded.predict(new), expected["mean"])
    if "obs_ci_upper" in expected:
        assert_allclose(loaded.get_prediction(new).summary_frame()["obs_ci_upper"], expected["obs_ci_upper"])


def test_a_version_1_result_saves_again_and_says_what_it_lacks(tmp_path):
    old, new = aggreg.load(SAVED / "version_1.json"), pd.read_csv(SAVED / "version_1.csv")
    again = reloaded(old, tmp_path)
    assert again.get_prediction(new).summary_frame().equals(old.get_prediction(new).summary_frame())
    with refuses("saved by aggreg 0.1"):
        again.scores()


@pytest.mark.parametrize("term", ["mine(a)", "a.shift(1)", "cr(a, df=3)", "C(a > 9)", "np.cumsum(a)", "log(a + 20)"])
def test_save_refuses_what_it_cannot_rebuild(data, tmp_path, term):
    mine = log = np.cumsum  # noqa: F841
    result = aggreg.aggregate(f"y ~ 1 + b + {term}", data).fit("ols")
    with refuses("cannot be saved", "pickle"):
        result.save(tmp_path / "fit.json")
    assert not list(tmp_path.iterdir())


def test_a_crash_leaves_the_earlier_file(data, tmp_path, monkeypatch):
    earlier = reloaded(fit(data), tmp_path)

    def crash(_):
        raise OSError("disk full")

    monkeypatch.setattr(os, "fsync", crash)
    with pytest.raises(OSError, match="disk full"):
        fit(data, "mean").save(tmp_path / "fit.json")
    assert aggreg.load(tmp_path / "fit.json").params.equals(earlier.params) and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:500], "cut short"),
        (lambda text: "[" * 10**5, "not valid JSON"),
        (lambda text: "[]", "not a saved aggreg result"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "newer.*Upgrade"),
        (lambda text: text.replace('"nobs": 120', '"nobs": 121'), "edited"),
    ],
)
def test_a_damaged_file_is_explained(tmp_path, damage, cause):
    (tmp_path / "bad.json").write_text(damage((SAVED / "version_1.json").read_text()))
    with refuses(cause):
        aggreg.load(tmp_path / "bad.json")


def write_forged(saved, path):
    path.write_text(json.dumps(saved | {"sha256": checksum(saved["result"])}))
    return path


@pytest.mark.parametrize(
    "tree", ["open('ran', 'w')", {"function": "savetxt", "arguments": [{"input": 0}]}, {"input": 9}]
)
def test_a_forged_transform_is_refused_not_run(tmp_path, tree):
    saved = json.loads((SAVED / "version_1.json").read_text())
    saved["result"]["transforms"][0]["factors"][0]["tree"] = tree
    with refuses("edited or damaged"):
        aggreg.load(write_forged(saved, tmp_path / "forged.json"))


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["nan", "inf", "x", "l1", "a"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["input", "number", "tuple", "period"]), inner)
    ),
    max_leaves=4,
)


@given(st.sampled_from(sorted(SAVED.glob("*.json"))), st.data())
def test_fuzzed_files_load_or_give_our_error(tmp_path, path, draws):
    saved = json.loads(path.read_text())
    parent, key = saved, "result"
    while isinstance(child := parent[key], dict | list) and child and draws.draw(st.integers(0, 9)):
        parent, key = child, draws.draw(st.sampled_from(list(child) if isinstance(child, dict) else range(len(child))))
    parent[key] = draws.draw(JSON | st.floats())
    new = pd.read_csv(path.with_suffix(".csv"))
    try:
        loaded = aggreg.load(write_forged(saved, tmp_path / "fuzzed.json"))
        with np.errstate(all="ignore"), quietly():
            assert loaded.summary().as_html() and len(loaded.tidy()) == len(loaded.params)
            assert len(loaded.oracles()) and len(loaded.conf_int(simultaneous=True)) and len(loaded.glance())
            assert len(loaded.predict(new)) == len(loaded.get_prediction(new).summary_frame()) == len(new)
            assert len(loaded.scores())
    except aggreg.AggregError as error:
        assert str(error)


@pytest.mark.parametrize("formula", ["y ~ .", LISTED, "y ~ cr(a, df=4) + b:C(c > 9) + np.cumsum(d)"])
def test_results_pickle_and_cross_processes(data, formula):
    result = fit(data, "ols", formula)
    copy = pickle.loads(pickle.dumps(result))
    assert_allclose(copy.predict(data[:9]), result.predict(data[:9]))
    assert_allclose(copy.model.fit("ols").params, result.params)
    (remote,) = joblib.Parallel(2)([joblib.delayed(result.model.fit)("ols")])
    assert_allclose(remote.predict(data[:9]), result.predict(data[:9]))
