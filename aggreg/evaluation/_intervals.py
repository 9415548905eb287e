"""The widths of prediction intervals, learned from errors on unseen rows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from aggreg._errors import AggregError
from aggreg._types import Floats, Integers
from aggreg.design import Setting
from aggreg.evaluation._held_out import HeldOut
from aggreg.evaluation._splits import ForwardSplits
from aggreg.methods import Problem, Request
from aggreg.samples import Rows
from aggreg.solvers import Budget
from aggreg.uncertainty import ScaleFeatures, WidthReplay, disagreement, learn_widths, replay_widths

_WARM_UP_FITS = 20


@dataclass(frozen=True)
class OneWidth:
    """For a fit that kept no rows. `sizes` are some absolute errors in order, and `ranks` their places among all."""

    count: int
    root_mean_square: float
    ranks: Floats
    sizes: Floats

    uses_spread = uses_series = False
    description = "one width for all rows of equal weight"

    def arrays(self) -> dict[str, Floats]:
        return {name: np.atleast_1d(value).astype(float) for name, value in vars(self).items()}

    @classmethod
    def restore(cls, arrays: dict[str, Floats]) -> "OneWidth":
        (count,), (size,), ranks, sizes = (arrays[name] for name in ("count", "root_mean_square", "ranks", "sizes"))
        if ranks.ndim != 1 or ranks.shape != sizes.shape or count < 0 or size < 0 or not (sizes >= 0).all():
            raise ValueError("its held-out errors do not match their ranks")
        return cls(int(count), float(size), ranks, sizes)

    def half_widths(self, features: ScaleFeatures, alpha: float) -> Floats:
        """The conformal quantile of the errors, or Student's t where they are too few for it or were never gathered."""
        from scipy.special import stdtrit

        if not self.count:
            raise AggregError(
                "A prediction interval needs held-out errors, so the fit needs at least two rows, periods or groups."
            )
        rank = math.ceil((1 - alpha) * (self.count + 1) - 1e-9)
        if len(self.ranks) and rank <= self.count:
            width = float(np.interp(rank, self.ranks, self.sizes))
        else:
            width = max(float(stdtrit(self.count, 1 - alpha / 2)) * self.root_mean_square, self.sizes.max(initial=0))
        return (width or math.ulp(0)) / features.root_weights


def refuse_quantiles(setting: Setting, member: str) -> None:
    if setting.loss.of_quantiles:
        raise AggregError(
            f"{member} puts an interval around a central forecast, and this model's predictions are quantiles "
            "already. Take two levels as the ends of an interval, and judge them with coverage() or calibration()."
        )


def scale_features_of(rows: Rows, predictions: Floats, horizon: Integers | None = None) -> ScaleFeatures:
    return ScaleFeatures(predictions + rows.offset, disagreement(rows.given), rows.labels.series, horizon, rows.weights)


def cross_fitted_half_widths(held_out: HeldOut, alpha: float) -> Floats:
    """Each fold's half-widths, learned from the errors in the other folds. NaN if there is no other."""
    features, errors = scale_features_of(held_out.rows, held_out.predictions), held_out.errors
    reach = np.full(len(errors), np.nan)
    for refit in held_out.refits:
        if len(others := np.delete(np.arange(len(errors)), refit.places)):
            reach[refit.places] = learn_widths(features.take(others), errors[others]).half_widths(
                features.take(refit.places), alpha
            )
    return reach


def widths_through_time(request: Request, problem: Problem, splits: ForwardSplits, held_out: HeldOut) -> WidthReplay:
    """Its first rows are the held-out ones. Earlier rows are predicted too, so that those have errors to go by."""
    schedule, is_replayed = splits.schedule, not held_out.refits
    first = int(schedule.period[schedule.predicted].min())
    # A fit on a handful of rows can be wild, where a learner starts from the plain mean.
    least = 0 if is_replayed else max(first // 2, 1)
    earlier = np.flatnonzero((schedule.period < first) & (schedule.known >= least))
    earlier = earlier[~np.isnan(schedule.table.values[earlier, -1])]
    places, predictions = schedule.predicted, held_out.predictions
    if held_out.replayed:
        warm = splits.design.setting.clip(held_out.replayed.predictions[earlier], Rows(schedule.table, earlier).offset)
        places, predictions = np.append(places, earlier), np.append(predictions, warm)
    elif len(earlier):
        step = 1 if is_replayed else -(-(first - least) // _WARM_UP_FITS)
        warm_up = replace(splits, schedule=schedule.from_rows(earlier, max(step, 1), schedule.window))
        try:
            found = warm_up.predict(request.with_budget(Budget.counted(0.1)), replace(problem, nested=True))
            places, predictions = np.append(places, earlier), np.append(predictions, found.predictions)
        except AggregError:  # so few rows cannot be fitted, and the first intervals are NaN
            pass
    rows, known = Rows(schedule.table, places), schedule.known[places]
    horizon = None if rows.labels.time is None else schedule.calendar.horizons_of(rows.labels, known)
    features, periods = scale_features_of(rows, predictions, horizon), len(schedule.calendar.times)
    return replay_widths(features, rows.outcome - predictions, schedule.period[places], known, periods)
