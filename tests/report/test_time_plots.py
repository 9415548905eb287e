"""Plots of long backtests, and plots with nothing to show."""

import numpy as np
import pandas as pd
import pytest
from helpers import frame, panel, timed, warns
from numpy.testing import assert_allclose

import aggreg


def backtest_over(times):
    return aggreg.aggregate("y ~ a + b", frame(len(times)).assign(t=times), time="t").backtest("online", start=times[1])


@pytest.mark.parametrize(("freq", "run"), [("D", "20 days"), ("6h", "5 days"), ("W", "20 periods")])
def test_a_long_span_of_weights_is_averaged_over_runs(plt, freq, run):
    backtest = backtest_over(pd.date_range("2020", periods=601, freq=freq, tz="Europe/Berlin"))
    ax = backtest.plot_weights().axes[0]
    first = ax.get_legend().get_texts()[0].get_text()
    assert_allclose(ax.lines[0].get_ydata(), backtest.params[first].to_numpy().reshape(30, 20).mean(axis=1))
    assert run in ax.get_ylabel()


@pytest.mark.parametrize("count", [60, 400])
def test_no_line_bridges_a_long_pause(plt, count):
    times = pd.to_timedelta([*range(count // 2), *range(count, count + count // 2)], "D")
    line = backtest_over(times).plot_weights().axes[0].lines[0]
    (pause,) = np.flatnonzero(np.isnan(line.get_ydata()))
    assert line.get_xdata()[pause - 1] < count // 2 and line.get_xdata()[pause + 1] >= count


def test_a_plot_that_does_not_apply_warns_as_well(plt):
    with warns("quantile") as caught:
        figure = timed(panel()).backtest("mean").plot_calibration()
    assert figure.axes[0].texts[0].get_text() == str(caught[0].message)
