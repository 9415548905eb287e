import numpy as np
import pandas as pd
import pytest
from helpers import fit, frame
from numpy.testing import assert_allclose

import aggreg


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
