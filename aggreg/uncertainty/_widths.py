"""Prediction intervals whose width follows the row: its scale, times the conformal quantile of errors over theirs."""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.uncertainty._cues import Cues
from aggreg.uncertainty._quantiles import Quantiles
from aggreg.uncertainty._recent import Recent
from aggreg.uncertainty._scale import RECENT, Scale


@dataclass(frozen=True)
class Calibration:
    scale: Scale
    quantiles: Quantiles  # of the errors' sizes over their scales

    @classmethod
    def of(cls, cues: Cues, recent: Floats, sizes: Floats, conformal: bool) -> "Calibration":
        scale = Scale.learn(cues, recent, sizes)
        return cls(scale, Quantiles.of(sizes / scale.at(cues, recent), conformal))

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
    general: Calibration  # makes no use of recent errors
    seasoned: Calibration | None  # for the rows whose series has some, if they tell anything
    recent: Recent
    stretch: float = 1.0  # what past misses have made of the width

    def half_widths(self, cues: Cues, alpha: float) -> Floats:
        """NaN if there were no errors to learn from."""
        found = self.stretch / cues.root_weights
        recent = self.recent.of(cues.series, len(found))
        for each, rows in serving(self.general, self.seasoned, recent):
            found[rows] *= each.scale.at(cues.take(rows), recent[rows]) * each.quantiles.at(np.array([alpha]))
        return found

    @property
    def uses_spread(self) -> bool:
        return any(scale.uses("spread") for scale in self._scales)

    @property
    def uses_series(self) -> bool:
        return self.seasoned is not None and self.recent.codes is not None

    @property
    def description(self) -> str:
        scale = self._scales[-1]
        used = {
            "the candidates' disagreement": scale.uses("spread"),
            "the level of the prediction": scale.uses("size", "above", "below"),
            "the series' recent errors" if self.uses_series else "recent errors": scale.uses(*RECENT),
            "the horizon": scale.power > 0,
        }
        if names := [name for name, is_used in used.items() if is_used]:
            text = "width follows " + " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        else:
            text = "width follows the weights only in part" if scale.uses("unweighted") else "one width"
        return text + (", adapted to past misses" if self.stretch != 1 else "")

    def arrays(self) -> dict[str, Floats]:
        """All that `restore_widths` needs, as flat arrays of finite numbers. They are part of the saved format."""
        arrays = {"stretch": np.array([self.stretch]), **self.general.arrays("")}
        if self.seasoned:
            codes = np.empty(0) if self.recent.codes is None else self.recent.codes.astype(float)
            arrays |= {"series": codes, "recent": self.recent.means.ravel(), **self.seasoned.arrays("seasoned_")}
        return arrays

    @property
    def _scales(self) -> list[Scale]:
        """Those that a row can get. Where all rows are one series, it has recent errors."""
        if self.seasoned is None:
            return [self.general.scale]
        return [self.general.scale, self.seasoned.scale] if self.uses_series else [self.seasoned.scale]


def learn_widths(cues: Cues, errors: Floats) -> Widths:
    """From the held-out errors of exchangeable rows. Such rows have no past, so their series play no part."""
    sizes, recent = np.abs(errors) * cues.root_weights, Recent.empty()
    rows = cues.ordered(sizes)
    return Widths(Calibration.of(cues.take(rows), recent.of(None, len(rows)), sizes[rows], True), None, recent)


def calibrate(cues: Cues, recent: Floats, sizes: Floats) -> tuple[Calibration, Calibration | None]:
    """The general calibration and the seasoned one.

    They are kept apart because a new series' error can be any multiple of a guess at its recent ones. Among the
    others, such multiples would widen every interval.
    """
    rows = np.flatnonzero(np.isfinite(recent[:, 0]))
    seasoned = Calibration.of(cues.take(rows), recent[rows], sizes[rows], False)
    general = Calibration.of(cues, np.full(recent.shape, np.nan), sizes, False)
    return general, seasoned if seasoned.scale.uses(*RECENT) else None


def serving(general: Calibration, seasoned: Calibration | None, recent: Floats) -> list[tuple[Calibration, Integers]]:
    """Each calibration, with the rows that it serves."""
    if seasoned is None:
        return [(general, np.arange(len(recent)))]
    new = np.isnan(recent[:, 0])
    return [(general, np.flatnonzero(new)), (seasoned, np.flatnonzero(~new))]
