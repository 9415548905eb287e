"""Files of format 2 hold only the outline of their calendar: its ends, its count of periods and their spacing."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, warns
from numpy.testing import assert_allclose

import aggreg
from aggreg.frames import read_times
from aggreg.storage._files import checksum

MODEL = ROOT / "tests" / "saved" / "version_2_auto.json"


def saved_with(times, folder):
    """The stored file of format 2, as it would be had its fit seen these times."""
    saved, (ticks, clock) = json.loads(MODEL.read_text()), read_times(pd.Series(times), "time")
    result, spacing = saved["result"], np.quantile(np.diff(ticks), 0.5, method="lower")
    result["fit"]["setting"]["clock"] = vars(clock)
    result["findings"]["calendar"] = {"times": [ticks[-1]], "spacings": [spacing]}
    result["findings"]["outline"] |= {"span": " to ".join(map(clock.spell, ticks[[0, -1]])), "periods": len(ticks)}
    (folder / "old.json").write_text(json.dumps(saved | {"sha256": checksum(result)}))
    return folder / "old.json"


def dates(freq, start="2019-10-02", **keywords):
    return pd.date_range(start, periods=100, freq=freq, **keywords)


def codes(times, form):
    return times.strftime(form).astype(np.int64)


RIGHT = {
    "numbers": pd.Index(range(0, 500, 5)),
    "a counter that looks like months": pd.Index(range(200051, 200151)),
    "days": dates("D", tz="Europe/Berlin"),
    "hours": dates("h"),
    "weeks with a summer off": dates("7D").delete(range(20, 40)),
    "four weeks": dates("28D"),
    "thirty days": dates("30D"),
    "quarters": dates("QE").to_period("Q-MAR"),
}
MISREAD = {
    "business days": dates("B"),
    "202412": codes(dates("MS"), "%Y%m"),
    "202412 with gaps": codes(dates("MS"), "%Y%m").delete([5, 9]),
    "202452": codes(dates("W-MON"), "%G%V"),
    "202452 from January to February": codes(dates("W-MON", "2021-01-04"), "%G%V"),
    "20241231": codes(dates("D"), "%Y%m%d"),
    "months, far ahead": dates("MS"),
    "half months": dates("SMS"),
}


@pytest.mark.parametrize("name", RIGHT | MISREAD)
def test_the_horizons_are_right_where_the_outline_tells_them(name, tmp_path):
    times = (RIGHT | MISREAD)[name]
    fit = aggreg.load(saved_with(times[:-40], tmp_path))
    new = pd.DataFrame({"time": times[-40:], "series": "p", "a": 9.0, "b": 11.0})
    expected = fit.predict(new.drop(columns="time"), horizon=range(1, 41))
    assert expected.nunique() == 40
    assert_allclose(fit.predict(new), expected, rtol=1e-12)
    fit.save(tmp_path / "new.json")
    assert_allclose(aggreg.load(tmp_path / "new.json").predict(new), expected, rtol=1e-12)


@pytest.mark.parametrize("times", [dates("bh"), dates("B").delete(9), dates("W-MON").union(dates("W-THU"))])
def test_otherwise_loading_warns_to_refit(times, tmp_path):
    with warns("Refit the model"):
        aggreg.load(saved_with(times, tmp_path))
