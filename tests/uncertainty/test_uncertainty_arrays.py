"""Robust errors and paired tests, against statsmodels, closed forms and simulation."""

import dataclasses
import json
import math

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, stats

from aggreg.uncertainty import (
    COVARIANCES,
    Dependence,
    Radius,
    best_set,
    hc3_moments,
    hc3_radius,
    hc3_sandwich,
    paired_test,
    robust_radius,
    sandwich,
)

HC3, HAC, CLUSTER = (COVARIANCES[name] for name in ("HC3", "HAC", "cluster"))
ROWS = Dependence(None, None)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def regression(rng, rows=120, count=4):
    design = np.column_stack([np.ones(rows), rng.standard_t(3, (rows, count - 1))])
    return design, sm.OLS(rng.normal(size=rows) * (1 + np.abs(design[:, 1])), design)


def persistent(rng, *shape, memory=0.7):
    """Unit variance, and that autocorrelation along the first axis."""
    shocks = rng.normal(size=(shape[0] + 50, *shape[1:])) * math.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], shocks, axis=0)[50:]


def radius_of(covariance, basis, noise, dependence=ROWS):
    return robust_radius(covariance, basis, noise - basis @ (basis.T @ noise), dependence)


def test_hc3_and_clustered_errors_are_those_of_statsmodels(rng):
    design, model = regression(rng)
    design[0, 1] = 1e3  # a leverage near 1
    model, group = sm.OLS(model.endog, design), 7 * rng.integers(15, size=120)
    for covariance, options in ((HC3, {}), (CLUSTER, {"groups": group})):
        theirs = model.fit(cov_type=covariance.name, cov_kwds=options, use_t=True)
        ours = sandwich(covariance, design, theirs.resid, Dependence(None, group))
        assert ours.errors == pytest.approx(theirs.bse, rel=1e-8)
        assert ours.df == (theirs.df_resid_inference if options else min(theirs.df_resid, 3 * ours.carriers))


def test_errors_survive_a_high_level_and_unequal_units(rng):
    design, model = regression(rng)
    plain, units = model.fit(cov_type="HC3"), np.array([1, 1e-12, 1e12, 1])
    moved = sandwich(HC3, (design + np.array([0, 1e8, 1e8, 1e8])) * units, plain.resid, ROWS)
    assert (moved.errors * units)[1:] == pytest.approx(plain.bse[1:], rel=1e-6)


@pytest.mark.parametrize("periods", [200, 300_007])
def test_hac_is_the_mean_square_of_the_slowest_cosines(rng, periods):
    noise = rng.normal(size=periods)
    waves = int(0.4 * periods ** (2 / 3))
    # A cosine transform is the Fourier transform of the series followed by its mirror image.
    spectrum = np.abs(np.fft.rfft(np.append(noise, noise[::-1]))[1 : waves + 1]) ** 2 / (2 * periods)
    found = sandwich(HAC, np.ones((periods, 1)), noise - noise.mean(), ROWS)
    assert found.df == waves and found.errors[0] == pytest.approx(math.sqrt(spectrum.mean() / periods), rel=0.01)


def test_the_order_of_rows_and_holes_in_the_codes_change_nothing(rng):
    design, model = regression(rng)
    residuals, period, order = model.fit().resid, np.arange(120) // 3, rng.permutation(120)
    shuffled = sandwich(HAC, design[order], residuals[order], Dependence(period[order] ** 2, None))
    assert shuffled.errors == pytest.approx(sandwich(HAC, design, residuals, Dependence(period, None)).errors)


def test_partitions_add_up_even_with_a_leverage_of_one(rng):
    design, model = regression(rng)
    design = np.column_stack([design, np.arange(120) == 5])
    residuals, (basis, upper) = sm.OLS(model.endog, design).fit().resid, np.linalg.qr(design)
    moments = sum(hc3_moments(basis[rows], residuals[rows]) for rows in np.split(np.arange(120), [0, 1, 70]))
    whole, parts = sandwich(HC3, design, residuals, ROWS), hc3_sandwich(moments, upper)
    assert parts.errors == pytest.approx(whole.errors) and parts.df == pytest.approx(whole.df)
    assert residuals.std() < whole.errors[-1] < 3 * residuals.std()  # that weight carries one row's whole noise
    radius = robust_radius(HC3, basis, residuals, ROWS)
    assert dataclasses.astuple(hc3_radius(moments)) == pytest.approx(dataclasses.astuple(radius))
    assert Radius(**json.loads(json.dumps(dataclasses.asdict(radius)))) == radius


@pytest.mark.parametrize("name", ["HC3", "HAC", "cluster"])
def test_the_radius_covers_where_the_classical_one_does_not(rng, name):
    unit = np.arange(600) // 4
    basis = np.linalg.qr(persistent(rng, 150, 3)[unit] + 0.3 * rng.normal(size=(600, 3)))[0]
    draw = {
        "HC3": lambda: rng.normal(size=600) * (basis**2).sum(axis=1),
        "HAC": lambda: persistent(rng, 150)[unit] + rng.normal(size=600),
        "cluster": lambda: rng.normal(size=150)[unit] + rng.normal(size=600) / 2,
    }[name]
    noises = [draw() for _ in range(300)]
    norms = np.linalg.norm(noises @ basis, axis=1)
    radii = [radius_of(COVARIANCES[name], basis, noise, Dependence(unit, unit)).at(0.05) for noise in noises]
    assert 0.91 <= np.mean(norms <= radii) <= 0.995
    assert np.mean(norms <= np.std(noises) * stats.chi.ppf(0.95, 3)) < 0.8


@pytest.mark.parametrize(("name", "most"), [("HC3", 1.2), ("HAC", 1.75)])
def test_on_normal_noise_the_radius_costs_little_and_is_not_fragile(rng, name, most):
    basis = np.linalg.qr(rng.normal(size=(300, 21)))[0]
    radii = [radius_of(COVARIANCES[name], basis, noise) for noise in rng.normal(size=(60, 300))]
    assert 1 < np.median([radius.at(0.05) for radius in radii]) ** 2 / (21 * stats.f.ppf(0.95, 21, 279)) < most
    assert not any(radius.fragile for radius in radii)


def test_a_radius_is_fragile_when_few_units_carry_it_or_the_fit_hides_them(rng):
    design, noise = rng.normal(size=(300, 6)), rng.normal(size=300)
    basis, rare = np.linalg.qr(design)[0], np.linalg.qr(np.column_stack([design, np.eye(300, 2)]))[0]
    assert radius_of(HC3, basis, noise + 100 * (np.arange(300) < 2)).fragile
    assert radius_of(HC3, rare, noise).fragile
    assert radius_of(CLUSTER, basis, noise, Dependence(None, np.arange(300) % 4)).fragile
    assert not radius_of(CLUSTER, basis, noise, Dependence(None, np.arange(300) % 30)).fragile


def test_too_few_units_give_nan_and_no_noise_gives_zero(rng):
    basis, noise, rows = np.linalg.qr(rng.normal(size=(40, 2)))[0], rng.normal(size=40), np.arange(40)
    for covariance, dependence in [
        (CLUSTER, Dependence(None, 0 * rows)),
        (HAC, Dependence(rows % 2, None)),
        (HAC, Dependence(rows % 10, None, overlap=8)),
    ]:
        assert np.isnan(sandwich(covariance, basis, noise, dependence).errors).all()
        assert math.isnan(radius_of(covariance, basis, noise, dependence).at(0.05))
        assert math.isnan(paired_test(noise, dependence).pvalue)
        assert best_set(np.column_stack([noise, noise + 9]), dependence).all()
        assert radius_of(covariance, basis, 0 * noise, Dependence(rows, rows)).at(0.05) == 0


def test_a_paired_test_is_students_on_rows_and_on_equal_groups(rng):
    differences = rng.normal(0.2, size=60)
    for dependence, units in [
        (ROWS, differences),
        (Dependence(None, np.arange(60) // 5), differences.reshape(12, 5).mean(axis=1)),
    ]:
        found = paired_test(differences * 1e-200, dependence)
        assert (found.mean * 1e200, found.se * 1e200) == pytest.approx((units.mean(), stats.sem(units)))
        assert found.pvalue == pytest.approx(stats.ttest_1samp(units, 0).pvalue)
    assert paired_test(np.zeros(9), ROWS).pvalue == 1 and paired_test(np.ones(9), ROWS).pvalue == 0


def test_a_paired_test_keeps_its_size_and_its_power_through_time(rng):
    parts = (persistent(rng, 150, 1, 2, 400) + rng.normal(size=(150, 10, 2, 400))).reshape(1500, 2, 400)
    first, second = parts[:, 0] ** 2, (0.8 * parts[:, 0] + 0.6 * parts[:, 1]) ** 2

    def rejected(differences, dependence):
        return np.mean([paired_test(each, dependence).pvalue < 0.05 for each in differences.T])

    through_time = Dependence(np.arange(1500) // 10, None)
    assert rejected(first - second, through_time) <= 0.08 < 0.25 < rejected(first - second, ROWS)
    assert rejected(first - 0.6 * second, through_time) >= 0.9


def test_overlapping_forecasts_do_not_inflate_the_size(rng):
    sums = signal.lfilter(np.ones(16), [1], rng.normal(size=(600, 96)))[:, 16:]
    sizes = [np.mean([paired_test(d, Dependence(np.arange(80), None, h)).pvalue < 0.05 for d in sums]) for h in (15, 0)]
    assert sizes[0] < 0.08 < sizes[1]


def test_the_best_set_keeps_equals_at_its_level_and_drops_the_worse(rng):
    dependence = Dependence(np.arange(100), None)
    losses = rng.normal(size=(150, 100, 6)) + np.array([0, 0, 0, 0, 0, 2])
    sets = np.array([best_set(each, dependence) for each in losses])
    assert 0.84 <= sets[:, :5].all(axis=1).mean() <= 0.96 and not sets[:, 5].any()


def test_the_best_set_of_two_is_the_paired_test_and_copies_tie(rng):
    for _ in range(30):
        good, other = rng.normal(size=(2, 40)) + np.array([[0], [0.4]])
        found = best_set(np.column_stack([good, other, other, np.full(40, np.nan)]), ROWS)
        assert found[1] == found[2] and not found[3]
        assert found[:2].all() == (stats.ttest_rel(good, other).pvalue >= 0.1)
