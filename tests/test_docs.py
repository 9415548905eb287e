"""The README, the vignettes and the guides say what the code does."""

import doctest
import functools
import inspect
import re
import runpy

import numpy as np
import pytest
from helpers import ROOT, panel, timed

import aggreg
from aggreg import _losses
from aggreg.methods import _request, _rules
from aggreg.uncertainty import _covariances

public_objects = runpy.run_path(str(ROOT / "scripts/public_names.py"))["public_objects"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_a_page_s_examples_run_and_print_what_it_shows(page, capsys, monkeypatch, tmp_path, plt):
    """A block of text that directly follows an example is its output."""
    monkeypatch.chdir(tmp_path)
    names, text = {}, (ROOT / page).read_text(encoding="utf-8")
    for code, output in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL):
        exec(code, names)
        printed = capsys.readouterr().out
        assert not output or printed.split() == output.split()


@pytest.mark.parametrize("vignette", sorted((ROOT / "vignettes").glob("*.py")), ids=lambda path: path.stem)
def test_a_vignette_runs_and_is_on_the_site(vignette, plt):
    runpy.run_path(str(vignette))
    assert plt.get_fignums()
    assert f"vignettes/{vignette.stem}\n" in (ROOT / "docs/index.md").read_text(encoding="utf-8")


def from_the_guide(name, module):
    names = dict(vars(module))
    exec(next(code for code in blocks("CONTRIBUTING.md", "python") if f"class {name}(" in code), names)
    return names[name]


def test_the_guide_adds_a_working_loss(monkeypatch, tmp_path):
    monkeypatch.setitem(_losses.LOSSES, "shortage", from_the_guide("Shortage", _losses)())
    ours, theirs = timed(panel(), loss="shortage"), timed(panel(), quantile=0.75)
    methods = ["ols", "online", "median"]
    np.testing.assert_allclose(ours.compare(methods, start=12)["loss"], 4 * theirs.compare(methods, start=12)["loss"])
    ours.fit("auto").save(tmp_path / "fit.json")
    assert "shortage loss" in str(aggreg.load(tmp_path / "fit.json").summary())


def test_the_guide_adds_a_working_covariance(monkeypatch):
    monkeypatch.setitem(_covariances.COVARIANCES, "period", from_the_guide("ByPeriod", _covariances)())
    result = timed(panel()).fit("ols", cov_type="period")
    np.testing.assert_allclose(result.bse, timed(panel(), groups="time").fit("ols", cov_type="cluster").bse)
    assert "dependence within periods" in str(result.summary())


def test_the_guide_adds_a_working_method(data, monkeypatch, tmp_path):
    monkeypatch.setitem(_request.METHODS, "top", from_the_guide("Top", _rules))
    model = aggreg.aggregate("y ~ 0 + .", data)
    result = model.fit("top", count=2)
    errors = (data[model.candidates].sub(data["y"], axis=0) ** 2).mean()
    np.testing.assert_array_equal(result.params[errors.nsmallest(2).index], 0.5)
    result.save(tmp_path / "top.json")
    assert "the mean of the best few" in str(aggreg.load(tmp_path / "top.json").summary())
    assert "top" in model.compare().index
    assert len(model.backtest("top", start=len(data) - 2).predictions) == 2


def test_the_map_of_the_paper_names_real_code_and_tests():
    page = (ROOT / "docs/paper.md").read_text(encoding="utf-8")
    tests = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert [name for name in re.findall(r"`(test_\w+)`", page) if f"def {name}(" not in tests] == []
    for name in re.findall(r"`((?:theory|Aggregation\w*)\.\w+)`", page):
        assert callable(functools.reduce(getattr, name.split("."), aggreg))


@pytest.mark.parametrize("name", [name for name, value in public_objects().items() if ">>>" in (value.__doc__ or "")])
def test_a_docstring_s_example_prints_what_it_shows(name, plt):
    example = doctest.DocTestParser().get_doctest(public_objects()[name].__doc__, {}, name, None, None)
    assert not doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed


def test_help_opens_with_a_short_signature():
    assert len(str(inspect.signature(aggreg.aggregate))) < 500
