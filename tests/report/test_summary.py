import csv
import io
import os
import pickle
from html.parser import HTMLParser

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import ROOT, fit, frame, needs_compiler, paper_penalty, words
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.stattools import jarque_bera

import aggreg

HOSTILE = ["<script>alert(1)</script>", r"\input{x} & 5% _#$^~", "=1+1", "+1", "-1", "@SUM(A1)", 'a,"b"\n=c', "\x1b[2J"]


@pytest.mark.parametrize("method", ["bic", "l1", "auto"])
def test_snapshots(method):
    """Set UPDATE_SNAPSHOTS=1 to rewrite them."""
    text = str(aggreg.aggregate("turnover ~ .", aggreg.datasets.load_equipment()).fit(method).summary()) + "\n"
    path = ROOT / "tests" / "snapshots" / f"{method}.txt"
    if os.environ.get("UPDATE_SNAPSHOTS"):
        path.write_text(text)
    assert text == path.read_text()


@needs_compiler
@pytest.mark.parametrize("method", ["bic", "l1", "mean"])
def test_two_thousand_long_names_fit_on_one_page(method):
    wide = frame(200, 2000).rename(columns=lambda j: j if j == "y" else f"{'模型' * 30}{'x' * 90}{j}")
    text = str(fit(wide, method, **({"time_limit": 0.2} if method == "bic" else {})).summary())
    lines = text.splitlines()
    assert len(lines) < 70 and max(len(line) + line.count("模") + line.count("型") for line in lines) <= 100
    assert "not proved" in text or method == "mean"


@pytest.mark.parametrize("keywords", [{}, {"loss": "absolute"}, {"quantile": 0.9}])
@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_a_heading_that_is_too_long_wraps_and_loses_no_word(keywords, scale):
    model = aggreg.aggregate("y ~ .", frame() * scale, time=np.arange(len(frame())), **keywords)
    result = model.fit("best")
    text = str(result.summary())
    assert f"Unseen rows: {result.scores().attrs['basis']}" in " ".join(text.split())
    assert "..." not in text and max(map(len, text.splitlines())) <= 100


@pytest.fixture
def hostile():
    data = frame(m=8).set_axis([*HOSTILE, "=y"], axis=1).assign(**{"<b>label</b>": "x"})
    return fit(data, "ols", "`=y` ~ .").summary()


def test_names_stay_text_in_html(hostile):
    class Reader(HTMLParser):
        def handle_starttag(self, tag, attrs):
            tags.add(tag)

        def handle_data(self, data):
            texts.append(data)

    tags, texts = set(), []
    Reader().feed(hostile._repr_html_() + hostile.tables[1].as_html())
    assert tags <= {"table", "caption", "tr", "th", "td", "p", "span"} and HOSTILE[0] in texts


def test_names_stay_text_in_latex_csv_and_on_a_terminal(hostile):
    assert r"\textbackslash{}input\{x\} \& 5\% \_\#\$\textasciicircum{}\textasciitilde{}" in hostile.as_latex()
    cells = [cell for row in csv.reader(io.StringIO(hostile.as_csv())) for cell in row]
    assert {"'=1+1", "'+1", "'-1", "'@SUM(A1)"} <= set(cells)
    assert all(float(cell) < 0 for cell in cells if cell.startswith(("=", "+", "-", "@")))
    assert "\x1b" not in str(hostile)


def test_summaries_fit_into_statsmodels(data):
    result, auto = fit(data), fit(data, "auto")
    assert isinstance(result.summary(), Summary)
    assert str(pickle.loads(pickle.dumps(result.summary()))) == str(result.summary())
    table = str(summary_col([result, auto, smf.ols("y ~ a", data).fit()], stars=True))
    assert f"{result.params[result.selected[0]]:.4f}" in table and f"{auto.params['Intercept']:.4f}" in table
    assert repr(result.model) == "<Aggregation 'y ~ .': 5 candidates, 120 rows>" and len(repr(result)) < 100


def test_a_bound_that_says_nothing_is_called_so():
    assert "That says nothing on this data" in words(fit(frame(15, level=1000), "l1").summary())
    assert "says nothing" not in words(fit(frame(500)).summary())


def test_tables_agree_with_the_fit(data):
    result = fit(data, sigma=0.5)
    size, refit = len(result.selected), result.refit()
    logs = 2 * np.log(np.e * 5 / size)
    assert_allclose(result.penalty_table()["value"], 0.5 / 120 * size * np.array([1, 1.5 * np.sqrt(logs), 2 * logs]))
    path = result.path()
    assert path["objective"].idxmin() == size and path["objective"].min() == result.objective
    assert_allclose(path["penalty"], paper_penalty(path.index.to_numpy(), 120, 5, 0.5))
    assert_allclose(result.bse[result.selected], refit.bse)
    assert result.bse.isna().sum() == 5 - size and fit(data, "convex").bse.isna().all()
    assert result.rsquared == pytest.approx(1 - refit.ssr / refit.centered_tss)
    assert_allclose(result.tidy()["estimate"], result.params)
    assert result.glance()[["method", "nobs", "size"]].to_numpy().tolist() == [["bic", 120, size]]
    found = result.diagnostics()
    assert found["jarque_bera_pvalue"] == pytest.approx(jarque_bera(refit.resid)[1]) and found["rank"] == 5
    assert found["sup_norm"] >= data[list("abcde")].abs().max(axis=None)


def test_the_l1_path_is_lowest_at_the_fit(data):
    result = fit(data, "l1", strength=0.5)
    path = result.path()
    assert path["objective"].idxmin() == 0.5 and path["fit"].is_monotonic_decreasing
    assert list(result.penalty_table().index) == list("abcde")


def test_changing_what_a_result_returns_does_not_change_the_result(data):
    result = fit(data)
    before = result.predict(data)
    params = result.params
    params[:] = 0
    result.selected.clear()
    assert result.selected and result.predict(data).equals(before)
