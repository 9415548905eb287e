import numpy as np
import pandas as pd
import pytest
from helpers import fit, frame, hub, panel, timed
from numpy.testing import assert_allclose

import aggreg

pytestmark = pytest.mark.filterwarnings("ignore::aggreg.AggregWarning")  # some of these plots do not apply, and say so


@pytest.mark.parametrize("method", ["bic", "l1", "auto"])
def test_every_plot_draws_hostile_names_on_the_axes_given(plt, method):
    data = (
        frame(60)
        .rename(columns={"a": r"$\oops{$", "b": "_hidden"})
        .set_axis(pd.period_range("2000", periods=60, freq="M"))
    )
    result = fit(data, method)
    backtest = result.model.backtest(method, start=50, step=5)
    plots = [getattr(result, f"plot_{name}") for name in ("weights", "path", "oracles", "residuals")]
    plots += [
        backtest.plot_weights,
        backtest.plot_errors,
        lambda ax=None: aggreg.plot_comparison(result.model.compare(["mean", "ols"]), ax),
    ]
    for plot in plots:
        figure, ax = plt.subplots()
        assert plot(ax=ax) is figure and ax.has_data()
        figure.canvas.draw()
        assert plot() is not figure


def test_plots_show_the_right_numbers(plt, data):
    result = fit(data.rename(columns={"b": "_b"}), "ols")
    assert_allclose([bar.get_width() for bar in result.plot_weights().axes[0].patches], result.params)
    assert_allclose(
        result.plot_residuals().axes[0].collections[0].get_offsets(), np.c_[result.fittedvalues, result.resid]
    )
    backtest = result.model.backtest("ols", start=100)
    of_mean = (data["y"] - data.drop(columns="y").mean(axis=1))[100:] ** 2
    assert_allclose(backtest.plot_errors().axes[0].lines[0].get_ydata(), (backtest.errors**2 - of_mean).cumsum())
    assert "_b" in [text.get_text() for text in backtest.plot_weights().axes[0].get_legend().get_texts()]


def test_the_plot_names_the_oracles_as_the_summary_does(plt, data):
    result = fit(data, "convex")
    labels = [text.get_text() for text in result.plot_oracles().axes[0].get_yticklabels()]
    assert "sub-convex oracle" in labels and "sub-convex oracle:" in str(result.summary())


@pytest.mark.parametrize("method", ["mean", "convex", "auto"])
@pytest.mark.parametrize("quantiles", [False, True])
def test_dated_plots_draw_for_every_kind_of_result(plt, method, quantiles):
    data = hub() if quantiles else panel()
    data[["time", "origin"]] = data[["time", "origin"]].apply(lambda t: pd.to_datetime(t, unit="D", utc=True))
    model = timed(data, quantile="level" if quantiles else None)
    for result in (model.fit(method), model.backtest(method)):
        for name in (name for name in dir(result) if name.startswith("plot_")):
            figure = getattr(result, name)()
            figure.canvas.draw()
            empty = name == "plot_path" or (name == "plot_calibration" and not quantiles)
            assert figure.axes[0].axison != empty and bool(figure.axes[0].texts) == empty
            plt.close(figure)


def test_the_forecast_and_the_comparison_show_the_right_numbers(plt):
    data = panel(30)
    backtest, table = timed(data).backtest("auto"), timed(data).compare(["mean", "median", "auto"])
    rows = data.assign(p=backtest.predictions).query("series == 'q' and time - origin == 2").dropna(subset="p")
    outcomes, predictions = backtest.plot_forecast(series="q", horizon=2).axes[0].lines
    assert_allclose([outcomes.get_ydata(), predictions.get_ydata()], rows.sort_values("time")[["y", "p"]].T)
    points = aggreg.plot_comparison(table).axes[0].collections[-1].get_offsets()
    assert_allclose(points[:, 0], table["difference"].sort_values())
    assert aggreg.plot_comparison(table[["mse", "se"]]).axes[0].has_data()


@pytest.mark.parametrize("dated", [False, True])
def test_grouped_backtests_plot_all_their_groups_together(plt, dated):
    data = panel(30).query("time - origin == 1").assign(time=lambda rows: pd.to_datetime(rows["time"], unit="D"))
    data = data if dated else data.drop(columns=["time", "origin"])
    backtest = aggreg.aggregate_by("y ~ a + b", data, "series", time="time" if dated else None).backtest("best")
    rows = data.loc[backtest.errors.index]
    gains = backtest.errors**2 - (rows["y"] - rows[["a", "b"]].mean(axis=1)) ** 2
    line = backtest.plot_errors().axes[0].lines[0]
    assert line.get_ydata()[-1] == pytest.approx(gains.sum())
    if dated:
        assert_allclose(line.get_ydata(), gains.groupby(rows["time"]).sum().cumsum())
        assert list(line.get_xdata()) == sorted(set(rows["time"]))
    assert not backtest.plot_calibration().axes[0].axison


def test_a_grouped_backtest_of_quantiles_plots_its_calibration(plt):
    data = hub()
    backtest = aggreg.aggregate_by("y ~ a + b", data, "series", time="time", origin="origin", quantile="level")
    backtest = backtest.backtest("mean")
    below = (backtest.errors < 0).groupby(data["level"]).mean()
    drawn = [line.get_ydata() for line in backtest.plot_calibration().axes[0].lines]
    assert any(len(values) == len(below) and np.allclose(values, below) for values in drawn)
