"""Prediction intervals whose width follows the row."""

from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.uncertainty._cues import Cues
from aggreg.uncertainty._quantiles import Quantiles


@dataclass(frozen=True)
class Widths:
    scale: Floats  # a constant, the spread's weight and a typical spread
    quantiles: Quantiles

    def half_widths(self, cues: Cues, alpha: float) -> Floats:
        return _scales(self.scale, cues) * self.quantiles.at(np.array([alpha]))

    @property
    def uses_spread(self) -> bool:
        return bool(self.scale[1])

    @property
    def uses_series(self) -> bool:
        return False

    @property
    def description(self) -> str:
        return "follows the candidates' disagreement" if self.uses_spread else "one width for every row"

    def arrays(self) -> dict[str, Floats]:
        kept = self.quantiles
        return {"scale": self.scale, "ranks": kept.ranks, "sizes": kept.sizes, "rms": np.array([kept.root_mean_square])}


def _scales(scale: Floats, cues: Cues) -> Floats:
    return scale[0] / cues.root_weights + scale[1] * np.where(np.isnan(cues.spread), scale[2], cues.spread)


def learn_widths(cues: Cues, errors: Floats) -> Widths:
    sizes, scale = np.abs(errors), np.array([1.0, 0, 0])
    if len(sizes) > 20 and cues.spread.std() > 0 and sizes.std() > 0:
        whitened = sizes * cues.root_weights
        if np.corrcoef(whitened, cues.spread)[0, 1] * np.sqrt(len(sizes)) > 3:
            scale = np.array([0.2, 1 / cues.spread.mean(), cues.spread.mean()])
    return Widths(scale, Quantiles.of(sizes / _scales(scale, cues)))


def restore_widths(arrays: dict[str, Floats]) -> Widths:
    if set(arrays) != {"scale", "ranks", "sizes", "rms"}:
        raise ValueError("the intervals' arrays have the wrong names")
    return Widths(arrays["scale"], Quantiles(arrays["ranks"], arrays["sizes"], float(arrays["rms"][0])))
