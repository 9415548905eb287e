"""Every tuned number of the adaptive rule, in one record that is saved with its state.

A state predicts by its own record, so a default here can change without changing what any saved file predicts. A new
field needs a value that does nothing, both in `VERSION_2` and for the files that were saved without it.
"""

from dataclasses import dataclass, fields, replace
from typing import Annotated

import numpy as np

from aggreg._types import Floats

# Each kind of number, with the range that a saved one must lie in.
Share = Annotated[float, 0.0, 1.0]
Discount = Annotated[float, 0.0, 1.0]  # what is left of a period's weight after one more period
Trim = Annotated[float, 0.0, 0.45]
Prior = Annotated[float, 0.0, 0.3]  # three of them leave the main expert a share
Power = Annotated[float, 0.0, 16.0]
Size = Annotated[float, 1e-6, 1e6]
Switch = Annotated[float, 0.0, 1.0]  # 0 leaves a step out

_PREFIX = "tuning: "


@dataclass(frozen=True)
class Tuning:
    """The numbers that the adaptive rule runs by.

    The defaults are round numbers, chosen on the tasks of the benchmarks `panels`, `demand` and `quantiles`, on parts
    of those, and on generated panels. The benchmark `steps` measures what each step is worth.
    """

    # The chain's guard. A value loses weight from this many usual distances off the centre, and has none at twice that.
    outlier_distance: Size = 6.0
    early_deviations: Size = 3.0  # the usual distance before a series has errors, in deviations of the row
    # An outcome teaches nothing if it is this many times the size of any candidate of any series.
    impossible_ratio: Size = 500.0
    steady_impossible_ratio: Size = 30.0  # the same within a series whose outcomes are mostly near their forecasts
    wild_median_distance: Size = 30.0  # in the series' large moves
    recent_discount: Discount = 0.8  # of a series' errors
    lasting_discount: Discount = 0.99  # of a series' errors, and of the panel's
    recent_error_share: Share = 0.8  # of the recent errors in a row's scale; the lasting ones have the rest
    usual_discount: Discount = 0.95  # of a series' scale
    ordinary_scale_ratio: Size = 1.5  # a row is turbulent if its scale is over this many times its series' usual one
    largest_scale_ratio: Size = 30.0

    # The averages by record. A power of 0 leaves one out, as the first is: beside the other three it gains nothing.
    long_discount: Discount = 0.95
    long_power: Power = 0.0
    long_trim: Trim = 0.25
    short_discount: Discount = 0.8
    short_power: Power = 8.0
    short_trim: Trim = 0.15
    series_discount: Discount = 0.95
    series_power: Power = 8.0
    series_trim: Trim = 0.15
    horizon_discount: Discount = 0.95
    horizon_power: Power = 8.0
    horizon_trim: Trim = 0.15
    largest_log_skill: Power = 5.0  # no candidate counts as more than e to this power better or worse than the rest

    # The chain's blends of rivals.
    blend_discount: Discount = 0.99
    negligible_share: Share = 1e-3  # a difference under this share of the loss is no evidence, however steady
    incumbent_odds: Size = 2.0  # in favour of leaving a prediction as it is, one period ahead
    horizon_exponent: Power = 2.0  # those odds and the chain's penalties grow as this power of the horizon

    # The regressions. Penalties are in periods' worth of belief that a coefficient is zero.
    with_regression: Switch = 1.0
    with_corrections: Switch = 1.0
    with_recalibration: Switch = 1.0  # of quantiles
    regression_discount: Discount = 0.995
    refit_share: Share = 1 / 16  # a refit waits until this share of the periods that it remembers is new
    smoothing_share: Share = 0.2  # the kink of an absolute or pinball loss is rounded over this share of the scale
    # Steps of weighted least squares in each of the first refits, under any loss but the squared.
    reweightings: Annotated[float, 1.0, 100.0] = 3.0
    largest_scaled_error: Size = 3.0  # in the chain, a row's scale is raised until its error is at most this many
    constant_penalty: Size = 1.0
    candidate_penalty: Size = 0.5
    term_penalty: Size = 3.0
    term_error_penalty: Size = 0.1
    level_penalty: Size = 10.0
    level_error_penalty: Size = 1.0

    # A series' own past.
    latest_discount: Discount = 0.05  # all but the last period alone, yet it looks past one whose outcome was wild
    history_discount: Discount = 0.97
    history_prior_periods: Size = 2.0  # of no error, by which the usual error is shrunk
    largest_gap: Size = 3.0  # in scales; the past pulls no harder from further off, since a jump may be foreseen

    # What follows the chain.
    with_hedging: Switch = 1.0  # 0 leaves all of it out, and the guarantee with it
    recurrence_margin: Size = 3.0  # a value is wild beyond this many times the largest that has recurred
    recurrence_discount: Discount = 0.9995  # of past peaks: a yearly one in daily data keeps five sixths
    with_trust: Switch = 1.0
    # A candidate's outliers are followed in part from the first of these hit rates, and in full from the second.
    least_hit_rate: Share = 0.5
    full_hit_rate: Share = 0.8
    prior_tries: Size = 0.1  # that a candidate starts with; its hit rate in them is its share by record
    record_power: Power = 6.0  # of the skill, in that share
    trusted_reach: Size = 4.0  # a trusted candidate may go this many times further than the others
    largest_miss_share: Share = 0.2  # of the limit for wild values; a trusted outlier's miss counts as no larger
    with_balance: Switch = 1.0
    balance_errors: Power = 0.5  # standard errors of the total, by which the candidates' mean is favoured
    with_zero_rows: Switch = 1.0
    # The priors of the two rounds of AdaHedge. The main expert has what is left, and the candidates split theirs.
    mixture_rival_prior: Prior = 0.15
    mixture_candidates_prior: Prior = 0.25
    mixture_boldness: Size = 1.5  # the learning rate is this over the total mixability gap
    mixture_discount: Discount = 0.99
    final_mixture_prior: Prior = 0.2
    final_rival_prior: Prior = 0.15
    final_candidates_prior: Prior = 0.1
    final_boldness: Size = 2.5
    least_gap_share: Share = 0.1  # of a period's loss; it keeps slight early differences from deciding the weights

    # Probabilities. These were chosen on the files of the benchmark `odds`, read as streams, and on generated streams.
    largest_log_odds_departure: Size = 5.0  # from the row's mean; it is what an exact 0 or 1 comes to
    least_curvature: Share = 0.2  # of a row's loss in the log odds, as a share of the row's error
    # The precisions of normal priors on the logistic regression's coefficients.
    constant_precision: Size = 1.0
    slope_precision: Size = 5.0
    candidate_precision: Size = 15.0
    series_precision: Size = 4.0
    series_prior_information: Size = 2.0  # by which a series' own bias is shrunk

    def arrays(self) -> dict[str, Floats]:
        """The record, as it is saved among a state's tables."""
        return {_PREFIX + field.name: np.array([getattr(self, field.name)], float) for field in fields(self)}


# What files of format version 2, which have no record, predict by. They use no number that is not stated here.
VERSION_2 = replace(
    Tuning(with_regression=1.0, with_corrections=1.0, with_recalibration=1.0, with_hedging=0.0),
    outlier_distance=6.0, early_deviations=3.0, wild_median_distance=30.0,
    ordinary_scale_ratio=1.5, largest_scale_ratio=30.0,
    long_power=4.0, short_power=8.0, series_power=8.0, horizon_power=8.0,
    long_trim=0.25, short_trim=0.15, series_trim=0.15, horizon_trim=0.15,
    largest_log_skill=5.0, incumbent_odds=2.0, horizon_exponent=2.0, largest_gap=3.0,
)  # fmt: skip


def split_tuning(arrays: dict[str, Floats]) -> tuple[Tuning | None, dict[str, Floats]]:
    """A state's record, or None if it has none, and its other tables. Raises ValueError if the record is damaged."""
    tables = {name: values for name, values in arrays.items() if not name.startswith(_PREFIX)}
    if len(tables) == len(arrays):
        return None, tables
    numbers = {}
    for field in fields(Tuning):
        saved, (low, high) = arrays.get(_PREFIX + field.name), field.type.__metadata__  # type: ignore[union-attr]
        if saved is None or saved.shape != (1,) or not low <= saved[0] <= high:
            raise ValueError(f"The state's tuning has no number from {low:g} to {high:g} for {field.name!r}.")
        numbers[field.name] = float(saved[0])
    if len(tables) + len(numbers) != len(arrays):
        raise ValueError("The state's tuning has numbers that the rule does not use.")
    return Tuning(**numbers), tables
