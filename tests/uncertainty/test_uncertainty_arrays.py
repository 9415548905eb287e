"""Robust errors, paired tests and interval widths, against statsmodels, closed forms and simulation."""

import dataclasses
import json
import math

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, stats

from aggreg.uncertainty import (
    COVARIANCES,
    Cues,
    Dependence,
    Radius,
    best_set,
    disagreement,
    hc3_moments,
    hc3_radius,
    hc3_sandwich,
    learn_widths,
    paired_test,
    replay_widths,
    restore_widths,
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


def test_disagreement_is_a_standard_deviation_that_one_wild_value_cannot_move_far():
    nan = np.nan
    x = np.array(
        [[1, 2, 3, 4, 5], [1, 2, 3, 4, 1e12], [7, nan, nan, 9, nan], [nan, 3, nan, nan, nan], [nan] * 5, [2] * 5]
    )
    expected = [math.sqrt(2.5), math.sqrt((4 + 1 + 1 + 6**2) / 4), math.sqrt(2), nan, nan, 0]
    assert disagreement(x) == pytest.approx(expected, nan_ok=True)


def plain_cues(rng, rows, **more):
    return Cues(rng.normal(size=rows), rng.lognormal(size=rows), **more)


@pytest.mark.parametrize("rows", [2, 15, 150])
def test_with_no_pattern_or_the_right_weights_there_is_one_conformal_width(rng, rows):
    cues, errors = plain_cues(rng, rows), rng.normal(size=rows)
    expected = np.sort(np.abs(errors))[min(math.ceil(0.9 * (rows + 1)), rows) - 1]
    if rows < 9:
        expected = stats.t.ppf(0.95, rows) * math.sqrt(np.mean(errors**2))
    assert learn_widths(cues, errors).half_widths(cues, 0.1) == pytest.approx(np.full(rows, expected))
    weighted = dataclasses.replace(cues, weights=cues.spread**-2)
    widths = learn_widths(weighted, errors * cues.spread)
    assert widths.half_widths(weighted, 0.1) == pytest.approx(expected * cues.spread)
    assert widths.description == "one width" and not widths.uses_spread


@pytest.mark.parametrize("cue", ["disagreement", "level", "horizon"])
def test_widths_find_the_true_scale(rng, cue):
    cues = plain_cues(rng, 8000, horizon=rng.integers(1, 9, 8000))
    scale = {"disagreement": 0.3 + cues.spread, "level": 1 + 2 * np.maximum(-cues.prediction, 0)}.get(cue, 1.0)
    scale = np.sqrt(cues.horizon) if cue == "horizon" else scale
    widths = learn_widths(cues, scale * rng.normal(size=8000))
    ratios = widths.half_widths(cues, 0.1) / (scale * stats.norm.ppf(0.95))
    assert np.quantile(ratios, [0.05, 0.95]) == pytest.approx([1, 1], abs=0.15) and cue in widths.description
    assert np.isfinite(widths.half_widths(Cues(np.zeros(1), np.array([np.nan])), 0.1)).all()


def test_one_horizon_teaches_nothing_about_others(rng):
    for rows in range(300, 310):
        cues = plain_cues(rng, rows, horizon=np.full(rows, 3))
        widths = learn_widths(cues, cues.spread * rng.normal(size=rows))
        assert widths.uses_spread and "horizon" not in widths.description


def panel(rng, periods=120, series=12, late=0):
    """Series whose errors differ a hundredfold in size, which nothing but their past errors shows."""
    period, code = np.divmod(np.arange(periods * series), series)
    errors = np.geomspace(1, 100, series)[code] * rng.normal(size=len(code))
    return plain_cues(rng, len(code), series=code), errors, period, np.maximum(period - late, 0), periods


def test_through_time_each_series_gets_its_own_width(rng):
    cues, errors, period, known, periods = panel(rng, 300)
    replay = replay_widths(cues, errors, period, known, periods)
    half = replay.half_widths(0.1)
    assert np.isnan(half[:12]).all() and np.isfinite(half[12:]).all() and replay.latest.uses_series
    covered = (np.abs(errors) <= half).reshape(300, 12)[20:].mean(axis=0)
    assert covered == pytest.approx(np.full(12, 0.9), abs=0.07)
    small, unseen, large = replay.latest.half_widths(Cues(np.zeros(3), np.ones(3), np.array([0, -1, 11])), 0.1)
    assert 20 * small < unseen < large


def test_a_few_periods_are_enough_to_tell_many_series_apart(rng):
    cues, errors, period, known, periods = panel(rng, 5, 600)
    errors *= np.geomspace(1, 1e4, 600)[cues.series]
    half = replay_widths(cues, errors, period, known, periods).half_widths(0.1)
    thirds = (np.abs(errors) <= half)[period >= 3].reshape(2, 3, 200).mean(axis=(0, 2))
    assert thirds.min() > 0.85 and np.median((half / np.abs(errors))[period == 4]) < 15


def test_a_replayed_width_is_what_the_past_alone_would_have_given(rng):
    cues, errors, period, known, periods = panel(rng, late=2)
    half = replay_widths(cues, errors, period, known, periods).half_widths(0.2)
    for count in (1, 7, 60, 117):
        past, rows = np.flatnonzero(period < count), np.flatnonzero(known == count)
        latest = replay_widths(cues.take(past), errors[past], period[past], known[past], count).latest
        saved = json.loads(json.dumps({name: values.tolist() for name, values in latest.arrays().items()}))
        for widths in (latest, restore_widths(saved)):
            assert widths.half_widths(cues.take(rows), 0.2) == pytest.approx(half[rows], rel=1e-12)


def test_replayed_widths_are_nested_and_ignore_units_order_and_codes(rng):
    cues, errors, period, known, periods = panel(rng)
    errors[rng.random(len(errors)) < 0.1] = np.nan
    replay, order = replay_widths(cues, errors, period, known, periods), rng.permutation(len(errors))
    nested = np.array([replay.half_widths(alpha)[12:] for alpha in (0.9, 0.5, 0.11, 0.1, 0.01, 1e-6)])
    assert (np.diff(nested, axis=0) >= 0).all() and (nested[-1] > nested[0]).all()
    moved = Cues(cues.prediction * 1e-12, cues.spread * 1e-12, 10**9 - 7 * cues.series).take(order)
    again = replay_widths(moved, errors[order] * 1e-12, period[order], known[order], periods)
    assert again.half_widths(0.1) * 1e12 == pytest.approx(replay.half_widths(0.1)[order], nan_ok=True)


def test_widths_adapt_to_misses_that_no_cue_foretells(rng):
    period = np.arange(4000) // 20
    errors = rng.normal(size=4000) * np.where(period < 120, 1, 3)
    cues = plain_cues(rng, 4000, series=np.arange(4000))  # no series comes twice, so none has recent errors
    covered = np.abs(errors) <= replay_widths(cues, errors, period, period, 200).half_widths(0.1)
    assert covered[period >= 135].mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("when", [0, 60])
def test_one_wild_error_does_not_blow_up_later_widths(rng, when):
    cues, errors, period, known, periods = panel(rng)
    calm = replay_widths(cues, errors, period, known, periods).half_widths(0.1)
    errors[12 * when + 5] = cues.prediction[12 * when + 5] = 1e9
    wild = replay_widths(cues, errors, period, known, periods).half_widths(0.1)
    assert (wild / calm)[period > max(when, 2)].max() < 5


@pytest.mark.parametrize("rows", [0, 2, 50])
@pytest.mark.parametrize("spread", [0.0, np.nan])
def test_errors_that_are_all_zero_give_no_width(rows, spread):
    cues, period = Cues(np.zeros(rows), np.full(rows, spread)), np.arange(rows)
    replay = replay_widths(cues, np.zeros(rows), period, period, rows)
    assert not replay.half_widths(0.1)[1:].any()
    for widths in (replay.latest, learn_widths(cues, np.zeros(rows))):
        found = restore_widths(widths.arrays()).half_widths(Cues(np.ones(1), np.ones(1)), 0.1)
        assert found == pytest.approx([0 if rows else np.nan], nan_ok=True)


def test_damaged_arrays_are_refused(rng):
    arrays = replay_widths(*panel(rng)).latest.arrays()
    damaged = [{**arrays, "more": np.ones(1)}, {**arrays, "sizes": arrays["sizes"][::-1]}, {**arrays, "ranks": {}}]
    for name, values in arrays.items():
        damaged.append({other: arrays[other] for other in arrays if other != name})
        damaged += [{**arrays, name: wrong} for wrong in (values[1:], values[None], values * np.nan, -1 - values)]
    for each in damaged:
        with pytest.raises(ValueError, match="damaged"):
            restore_widths(each)
