"""Prediction intervals whose width follows the row: its scale, times the conformal quantile of errors over theirs."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats
from aggreg.uncertainty._cues import Cues
from aggreg.uncertainty._quantiles import Quantiles
from aggreg.uncertainty._recent import Recent
from aggreg.uncertainty._scale import STEEPEST, TERMS, Scale

_RECENT = TERMS[-2:]


@dataclass(frozen=True)
class Widths:
    scale: Scale
    quantiles: Quantiles
    recent: Recent
    stretch: float = 1.0  # what past misses have made of the width

    def half_widths(self, cues: Cues, alpha: float) -> Floats:
        """NaN if there were no errors to learn from."""
        scales = self.scale.at(cues, self.recent.of(cues.series, len(cues.prediction)))
        return scales * self.stretch / cues.root_weights * self.quantiles.at(np.array([alpha]))

    @property
    def uses_spread(self) -> bool:
        return self.scale.uses("spread")

    @property
    def uses_series(self) -> bool:
        return self.recent.codes is not None and self.scale.uses(*_RECENT)

    @property
    def description(self) -> str:
        used = {
            "the candidates' disagreement": self.uses_spread,
            "the level of the prediction": self.scale.uses("size", "above", "below"),
            "the series' recent errors" if self.uses_series else "recent errors": self.scale.uses(*_RECENT),
            "the horizon": self.scale.power > 0,
        }
        names = [name for name, is_used in used.items() if is_used]
        if names:
            text = "width follows " + " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        else:
            text = "width follows the weights only in part" if self.scale.uses("unweighted") else "one width"
        return text + (", adapted to past misses" if self.stretch != 1 else "")

    def arrays(self) -> dict[str, Floats]:
        """All that `restore_widths` needs: finite numbers in one dimension. These names are part of the saved format."""
        scale, quantiles, recent = self.scale, self.quantiles, self.recent
        numbers = [scale.centre, scale.least, scale.power, quantiles.root_mean_square, self.stretch]
        kept = scale.uses(*_RECENT) and bool(np.isfinite(recent.means).all())
        return {
            "weights": scale.weights,
            "typical": scale.typical,
            "numbers": np.array(numbers),
            "ranks": quantiles.ranks,
            "sizes": quantiles.sizes,
            "series": recent.codes.astype(float) if kept and recent.codes is not None else np.empty(0),
            "recent": recent.means.ravel() if kept else np.empty(0),
        }


def learn_widths(cues: Cues, errors: Floats) -> Widths:
    """From the held-out errors of exchangeable rows. Such rows have no past, so their series play no part."""
    sizes, recent = np.abs(errors) * cues.root_weights, Recent.empty()
    rows = cues.ordered(sizes)
    return Widths(*calibrate(cues.take(rows), recent.of(None, len(rows)), sizes[rows]), recent)


def calibrate(cues: Cues, recent: Floats, sizes: Floats) -> tuple[Scale, Quantiles]:
    scale = Scale.learn(cues, recent, sizes)
    return scale, Quantiles.of(sizes / scale.at(cues, recent))


def restore_widths(arrays: Mapping[str, Floats]) -> Widths:
    """The inverse of `Widths.arrays`. It raises ValueError for anything that could not have come from there."""
    names = ("weights", "typical", "numbers", "ranks", "sizes", "series", "recent")
    _require(set(arrays) == set(names), f"their arrays must be named {', '.join(names)}")
    try:
        given = [np.array(arrays[name], float) for name in names]
    except (TypeError, OverflowError) as error:
        raise ValueError("The intervals' widths are damaged: they must be numbers.") from error
    _require(all(a.ndim == 1 and np.isfinite(a).all() for a in given), "they must be flat lists of finite numbers")
    weights, typical, numbers, ranks, sizes, series, means = given
    _require(len(weights) == len(typical) == len(TERMS) and len(numbers) == 5, "the scale has the wrong length")
    centre, least, power, root_mean_square, stretch = numbers.tolist()
    _require(min(*weights, *sizes, *series, *means, power, root_mean_square) >= 0, "a size is negative")
    _require(min(*typical, least, stretch) > 0 and power <= STEEPEST, "the scale is out of range")
    _require(len(ranks) == len(sizes) and (np.diff(sizes) >= 0).all(), "the errors must increase, one for each rank")
    _require(_counts_up(ranks - 1) and _counts_up(series), "ranks and series must be whole numbers that increase")
    _require(len(means) == 2 * len(series) or (len(means), len(series)) == (2, 0), "each series needs two means")
    recent = Recent(series.astype(int) if len(series) else None, means.reshape(-1, 2)) if len(means) else Recent.empty()
    return Widths(
        Scale(weights, typical, centre, least, power), Quantiles(ranks, sizes, root_mean_square), recent, stretch
    )


def _counts_up(values: Floats) -> bool:
    return bool((np.diff(values, prepend=-1, append=2.0**53) > 0).all() and (values % 1 == 0).all())


def _require(holds: bool | np.bool_, rule: str) -> None:
    if not holds:
        raise ValueError(f"The intervals' widths are damaged: {rule}.")
