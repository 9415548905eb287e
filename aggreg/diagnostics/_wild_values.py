"""Whether a few wild values, in a candidate or in the outcome, have ruined a method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aggreg._types import Floats, Integers
from aggreg.design import Design
from aggreg.evaluation import losses_of, plain_median
from aggreg.samples import Rows, as_array

# A value is wild at this many times the largest error that recurs. An outcome needs more, since real demand is lumpy.
_WILD_CANDIDATE, _WILD_OUTCOME = 10, 100
# A candidate cannot double even a mean of two's squared error unless its own is this many times the best one's.
_SUSPECT = 8
_MOST_SUSPECTS = 3
_RUINED = 2  # times the loss that the method would otherwise have
_NO_WEIGHT = 0.05


@dataclass(frozen=True)
class _Wild:
    column: int  # a candidate's position, or -1 for the outcome
    rows: Integers  # the wildest first
    best: int  # the candidate that the errors were judged beside

    def cost_the_best_its_weight(self, rows: Rows, weights: Floats) -> bool:
        if self.column < 0 or abs(weights[self.column]) > _NO_WEIGHT:
            return False
        own, best = (np.delete(rows.values[:, j] - rows.outcome, self.rows) for j in (self.column, self.best))
        return bool(own @ own < best @ best)


def _recurring(sizes: Floats) -> float:
    """The largest of the sizes, leaving out the few that may be wild."""
    place = len(sizes) - 1 - (max(3, len(sizes) // 1000) if len(sizes) >= 30 else 1)
    return float(np.partition(sizes, place)[place])


def _wild_values(rows: Rows) -> _Wild | None:
    own = rows.factor.own_ssr
    best = int(own.argmin())
    # A wild outcome is most of the outcome's variance, and no candidate explains it.
    outcome_is_suspect = own[best] > rows.factor.spread[-1] ** 2 / 2
    if rows.nobs < 10 or not (outcome_is_suspect or own.max() > _SUSPECT * own[best]):
        return None
    suspects = [int(j) for j in np.argsort(-own)[:_MOST_SUSPECTS] if own[j] > _SUSPECT * own[best]]
    values, outcome = rows.values, rows.outcome
    misses = np.abs(values[:, best] - outcome)
    usual = _recurring(misses)
    found = [(j, np.abs(values[:, j] - outcome), _WILD_CANDIDATE * usual) for j in suspects]
    if outcome_is_suspect and misses.max() > _WILD_OUTCOME * usual:
        # An outcome that is nearly always the same, such as zero, gives nothing to judge its rare values by.
        found += [(-1, misses, _WILD_OUTCOME * usual)] if _recurring(np.abs(outcome - np.median(outcome))) else []
    for column, errors, limit in found:
        wild = np.flatnonzero(errors > limit)
        if len(wild) <= rows.nobs / 10 and column >= 0 and rows.count > 2:
            # A candidate that misses a peak along with the others is blind, and not wild.
            wild = wild[np.abs(values[wild, column] - np.median(values[wild, :-1], axis=1)) > limit]
        if limit and 0 < len(wild) <= rows.nobs / 10:
            return _Wild(column, wild[np.argsort(-errors[wild])], best)
    return None


def ruined_by_wild_value(
    design: Design, method: str, predicted: Callable[[], tuple[Rows, Floats]], weights: Floats | None = None
) -> list[str]:
    """A warning, if wild values among the model's rows spoil the predictions of some rows, which `predicted` gives.

    `weights` are those of a fit that has one set of them.
    """
    rows, setting = design.rows(""), design.setting
    if setting.loss.of_probabilities or (wild := _wild_values(rows)) is None:
        return []
    (scored, predictions), best = predicted(), wild.best
    is_wild = np.isin(as_array(scored.labels.position), as_array(rows.labels.position)[wild.rows])
    own, of_median, of_best = (
        losses_of(scored, each, setting)
        for each in (predictions, plain_median(scored, setting), scored.values[:, best])
    )
    elsewhere, median_elsewhere = own[~is_wild].sum(), of_median[~is_wild].sum()
    if own.sum() > _RUINED * (elsewhere + of_best[is_wild].sum()):
        harm = f"Such rows make {own[is_wild].sum() / own.sum():.0%} of this method's loss"
    elif elsewhere > _RUINED * median_elsewhere > 0 and (own > of_median)[~is_wild].mean() > 0.5:
        harm = f"On the other rows, this method's loss is {elsewhere / median_elsewhere:.3g} times that of the median"
    elif weights is not None and wild.cost_the_best_its_weight(rows, weights):
        harm = "That candidate is the best on the other rows, and this method has all but dropped it"
    else:
        return []
    row, others = wild.rows[0], len(wild.rows) - 1
    assert design.index is not None
    if wild.column < 0:
        subject, value = "The outcome", (rows.outcome + rows.offset)[row]
    else:
        subject, value = f"The candidate {design.recipe.names[wild.column]!r}", rows.values[row, wild.column]
    more = f", and as wild in {others:,} more" if others else ""
    remedy = '"median"' if method == "auto" and setting.clock else '"median", or "auto" with time='
    return [
        f"{subject} is {value:.6g} in row {design.index[row]}, which is wild beside the rest of that row{more}. "
        f"{harm}. Correct the value or make it a gap, or use a method that resists it: {remedy}."
    ]
