"""Prediction intervals whose width follows the row: its scale, times the conformal quantile of errors over theirs."""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.uncertainty._features import ScaleFeatures
from aggreg.uncertainty._quantiles import Quantiles
from aggreg.uncertainty._recent import Recent
from aggreg.uncertainty._scale import RECENT, Scale


@dataclass(frozen=True)
class ErrorModel:
    """The size of a row's error, as its scale times a draw from one distribution."""

    scale: Scale
    quantiles: Quantiles  # of the errors' sizes over their scales

    @classmethod
    def of(cls, scale: Scale, features: ScaleFeatures, recent: Floats, sizes: Floats, conformal: bool) -> "ErrorModel":
        return cls(scale, Quantiles.of(sizes / scale.at(features, recent), conformal))

    def arrays(self, prefix: str) -> dict[str, Floats]:
        scale, quantiles = self.scale, self.quantiles
        return {
            prefix + "weights": scale.weights,
            prefix + "typical": scale.typical,
            prefix + "numbers": np.array(
                [scale.centre, scale.least, scale.power, quantiles.root_mean_square, quantiles.conformal]
            ),
            prefix + "ranks": quantiles.ranks,
            prefix + "sizes": quantiles.sizes,
        }


@dataclass(frozen=True)
class Widths:
    """All that is needed to put intervals around new rows."""

    general: ErrorModel  # makes no use of recent errors
    with_recent: ErrorModel | None  # for the rows whose series has some, if they tell anything
    recent: Recent
    stretch: float = 1.0  # what past misses have made of the width

    def half_widths(self, features: ScaleFeatures, alpha: float) -> Floats:
        """NaN if there were no errors to learn from."""
        found = self.stretch / features.root_weights
        recent = self.recent.of(features.series, len(found))
        for each, rows in serving(self.general, self.with_recent, recent):
            found[rows] *= each.scale.at(features.take(rows), recent[rows]) * each.quantiles.at(np.array([alpha]))
        return found

    @property
    def uses_spread(self) -> bool:
        return any(scale.uses("spread") for scale in self._scales)

    @property
    def uses_series(self) -> bool:
        return self.with_recent is not None and self.recent.codes is not None

    @property
    def description(self) -> str:
        scale = self._scales[-1]
        used = {
            "the candidates' disagreement": scale.uses("spread"),
            "the level of the prediction": scale.uses("size", "above", "below"),
            "the series' recent errors" if self.uses_series else "recent errors": scale.uses(*RECENT),
            "the horizon": scale.power > 0,
        }
        text = "one width"
        if names := [name for name, is_used in used.items() if is_used]:
            text = "width follows " + " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        elif scale.uses("unweighted"):
            text = "width follows the weights only in part"
        return text + (", adapted to past misses" if self.stretch != 1 else "")

    def arrays(self) -> dict[str, Floats]:
        """All that `restore_widths` needs, as flat arrays of finite numbers. They are part of the saved format."""
        arrays = {"stretch": np.array([self.stretch]), **self.general.arrays("")}
        if self.with_recent:
            codes = np.empty(0) if self.recent.codes is None else self.recent.codes.astype(float)
            arrays |= {"series": codes, "recent": self.recent.means.ravel(), **self.with_recent.arrays("seasoned_")}
        return arrays

    @property
    def _scales(self) -> list[Scale]:
        """Those that a row can get. Where all rows are one series, it has recent errors."""
        if self.with_recent is None:
            return [self.general.scale]
        return [self.general.scale, self.with_recent.scale] if self.uses_series else [self.with_recent.scale]


def learn_widths(features: ScaleFeatures, errors: Floats) -> Widths:
    """From the held-out errors of exchangeable rows. Such rows have no past, so their series play no part."""
    sizes, recent = np.abs(errors) * features.root_weights, Recent.empty()
    rows = features.ordered(sizes)
    past = features.take(rows), recent.of(None, len(rows)), sizes[rows]
    return Widths(ErrorModel.of(Scale.learn(*past), *past, conformal=True), None, recent)


def calibrate(
    features: ScaleFeatures, recent: Floats, sizes: Floats, earlier: tuple[ErrorModel, ErrorModel | None] | None = None
) -> tuple[ErrorModel, ErrorModel | None]:
    """The general model, and the one that uses recent errors if they help. Any `earlier` scales are kept.

    The two are kept apart because a new series' error can be any multiple of a guess at its recent ones. Among the
    others, such multiples would widen every interval.
    """
    past = features, np.full(recent.shape, np.nan), sizes
    general = ErrorModel.of(earlier[0].scale if earlier else Scale.learn(*past), *past, conformal=False)
    if earlier and earlier[1] is None:
        return general, None
    rows = np.flatnonzero(np.isfinite(recent[:, 0]))
    past = features.take(rows), recent[rows], sizes[rows]
    scale = earlier[1].scale if earlier and earlier[1] else Scale.learn(*past)
    return general, ErrorModel.of(scale, *past, conformal=False) if scale.uses(*RECENT) else None


def serving(general: ErrorModel, with_recent: ErrorModel | None, recent: Floats) -> list[tuple[ErrorModel, Integers]]:
    """Each model, with the rows that it serves."""
    if with_recent is None:
        return [(general, np.arange(len(recent)))]
    new = np.isnan(recent[:, 0])
    return [(general, np.flatnonzero(new)), (with_recent, np.flatnonzero(~new))]
