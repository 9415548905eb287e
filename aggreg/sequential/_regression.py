"""Discounted ridge regression under any of the losses, refitted as the periods pass."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aggreg._losses import Loss
from aggreg._types import Floats
from aggreg.sequential._guard import Guarded
from aggreg.sequential._past import FADED, Cells, Outcomes, ratio
from aggreg.sequential._records import Forecasts

KEEP = 0.995
# A refit waits until this share of the periods that it remembers is new.
STALENESS = 1 / 16
# The kink of an absolute or pinball loss is rounded over this share of the row's scale.
ROUNDED = 0.2
REWEIGHTINGS = 3
# An error beyond this many times the row's scale shows that the scale was too small, and the row's weight too large.
SURPRISE = 3.0


@dataclass(frozen=True)
class Caution:
    """A ridge penalty, in periods' worth of belief that a coefficient is zero."""

    own: float  # charged on the feature's own sum of squares
    errors: float  # charged on that of the errors


CONSTANT = Caution(1.0, 0.0)
# The second number keeps a feature that has so far been slight from being blown up to fit.
FEATURE = Caution(3.0, 0.1)
# One price for all the candidates, so that a rare one is not trusted on a few rows.
CANDIDATE = Caution(0.0, 0.5)


@dataclass(frozen=True)
class Regression:
    """Of what `start` leaves of the outcome, on `features`."""

    start: Floats
    features: Floats
    cautions: list[Caution]
    rows: Forecasts
    guarded: Guarded
    loss: Loss

    def learn(self, seen: Outcomes, cells: Cells) -> Floats:
        """The coefficients after each period."""
        order = np.argsort(cells.slot, kind="stable")
        period = cells.slot[order]
        firsts = np.searchsorted(period, np.arange(cells.count + 1))
        keep, squared = min(KEEP, cells.longest), self.loss.power == 2
        target, scale = seen.y - self.start, np.maximum(self.guarded.scale, np.abs(seen.y) / SURPRISE)
        # Rows count nearly alike, so that a few large series do not set the coefficients for all.
        weights = ratio(seen.weights, scale ** ((self.loss.power + 1) / 2))
        size = target**2 + self.guarded.spread**2
        low, high = (np.broadcast_to(cost, len(size)) for cost in self.loss.costs(self.rows.levels))
        depth = cells.depth(keep)[:, 0]
        # At long horizons the periods overlap, and a correction that has begun to fail is found out late.
        horizon = cells.average(self.rows.horizon, np.ones(len(size)), keep)[:, 0]
        strength = horizon**2 / depth
        on_own, on_errors = np.array([(caution.own, caution.errors) for caution in self.cautions]).T

        width = len(self.cautions)
        table, fit = np.zeros((cells.count, width)), np.zeros(width)
        gram, moments, errors = np.zeros((width, width)), np.zeros(width), 0.0
        fitted = []
        for begin, end in _blocks(depth):
            span, decay = slice(firsts[begin], firsts[end]), keep ** (end - begin)
            block = order[span]
            features, aged = self.features[block], weights[block] * keep ** (end - 1 - period[span])
            before = decay * gram, decay * moments, decay * errors
            for _ in range(1 if squared else REWEIGHTINGS):
                if squared:
                    curvature, pull = aged, aged * target[block]
                else:
                    parabola = _parabola(target[block], features @ fit, scale[block], low[block], high[block])
                    curvature, pull = aged * parabola[0], aged * parabola[1]
                gram = before[0] + (features.T * curvature) @ features
                moments, errors = before[1] + pull @ features, before[2] + curvature @ size[block]
                fit = _ridge(gram, moments, strength[end - 1] * (on_own * gram.diagonal() + on_errors * errors))
            table[end - 1] = fit
            fitted.append(end - 1)
        return table[np.repeat(fitted, np.diff(fitted, append=cells.count))]


def _blocks(depth: Floats) -> Iterator[tuple[int, int]]:
    """The periods that each refit adds. The first is alone, and no block depends on how many periods follow it."""
    begin = 0
    while begin < len(depth) and (end := begin + max(int(STALENESS * depth[begin]), 1)) <= len(depth):
        yield begin, end
        begin = end


def _parabola(target: Floats, fitted: Floats, scale: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The curvature and the linear term of a parabola with the loss's slope at `fitted`, as in reweighted squares."""
    reach = np.maximum(np.abs(target - fitted), ROUNDED * scale)
    side, mean, tilt = ratio(target - fitted, reach), (low + high) / 2, (low - high) / 2
    curvature = ratio(mean + tilt * side, reach)
    return curvature, curvature * fitted + tilt + mean * side


def _ridge(gram: Floats, moments: Floats, penalties: Floats) -> Floats:
    """Features not yet seen are left out, and the rest are scaled to one size, since their units differ."""
    coefficients = np.zeros(len(moments))
    used = np.flatnonzero(gram.diagonal() > FADED)
    units = 1 / np.sqrt(gram.diagonal()[used] + penalties[used])
    scaled = gram[used][:, used] * units * units[:, None]
    scaled.flat[:: len(used) + 1] = 1 + 1e-10
    coefficients[used] = units * np.linalg.solve(scaled, units * moments[used])
    return coefficients
