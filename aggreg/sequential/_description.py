"""What the adaptive rule does, in plain words, and the tables that are kept only to say so."""

import numpy as np

from aggreg._errors import counted
from aggreg._losses import Loss
from aggreg._types import Floats, Integers
from aggreg.sequential._averages import BY_RECORD, averages
from aggreg.sequential._blend import shares_from
from aggreg.sequential._guard import Guarded
from aggreg.sequential._hedge import among_present, flattened
from aggreg.sequential._past import Cells, Past, Targets, ratio
from aggreg.sequential._records import Forecasts
from aggreg.sequential._tuning import Tuning

# These two choose words, and change no prediction: the discount behind "lately", and the least share of a typical
# error that is worth a sentence.
_LATELY, _NOTABLE = 0.9, 0.05
_REGRESSION, _SINGLY = "a regression", "the best candidates overall"


def record_adjustments(rows: Forecasts, guarded: Guarded, change: Floats, from_series: Floats, past: Past) -> None:
    """In typical errors, the size of the series' corrections, and the change to the lower and the upper quantiles."""

    def learn(cells: Cells) -> Floats:
        levels = np.full(len(change), np.nan) if rows.levels is None else rows.levels
        # The true errors: a row whose error the guard clips to nearly nothing can still be corrected by much.
        errors = np.abs(past.outcomes.y - guarded.centre)
        weights = ratio(guarded.targets.weights, guarded.scale + np.abs(change) + np.abs(from_series))
        counted_in = np.column_stack([weights, np.where(levels < 0.5, weights, 0), np.where(levels >= 0.5, weights, 0)])
        sizes = np.column_stack([np.abs(from_series), change, change])
        return ratio(cells.totals(sizes * counted_in, _LATELY), cells.totals(errors[:, None] * counted_in, _LATELY))

    past.note("adjustments", 3, learn)


def record_wild_values(guarded: Guarded, predictions: Integers, targets: Targets, past: Past) -> None:
    """The total of each row's count of wild `predictions`, and how many outcomes no step took as they were."""

    def learn(cells: Cells) -> Floats:
        changed = targets.y != past.outcomes.y - guarded.centre
        outcomes = guarded.has_errors & (guarded.targets.weights == 0) & changed
        return cells.sums(np.column_stack([predictions, outcomes])).cumsum(axis=0)

    past.note("wild values", 2, learn)


def record_presence(rows: Forecasts, past: Past) -> None:
    """Which candidates sat out the whole of the latest period."""

    def learn(cells: Cells) -> Floats:
        return (cells.sums(~np.isnan(rows.x)) == 0).astype(float)

    past.note("absent", rows.x.shape[1], learn)


def leanings(tables: dict[str, Floats], tuning: Tuning, loss: Loss) -> list[tuple[str, float]]:
    """The parts' shares one period ahead, largest first, in an ordinary row with the latest period's candidates."""
    main, rival, singly = 1.0, 0.0, 0.0
    if "absent" in tables:
        final = among_present(tables["final weights"], np.pad(tables["absent"] > 0, [(0, 0), (3, 0)]))
        mixture = among_present(tables["mixture"], np.pad(tables["absent"] > 0, [(0, 0), (2, 0)]))
        weights = flattened(final, mixture)[0]
        main, rival, singly = weights[0], weights[1], weights[2:].sum()
    if loss.of_probabilities:
        shares = [("a logistic regression", main), ("the mean", rival)]
    else:
        # Only the rows on one side of the mean are moved toward it, so this is the most that any row moves.
        to_mean = float(np.clip(tables["balance"].max(), 0, 1)) if "balance" in tables else 0.0
        shares = [(title, main * (1 - to_mean) * share) for title, share in _parts_of_chain(tables, tuning)]
        shares += [("the mean", main * to_mean), (_REGRESSION, rival)]
    parts: dict[str, float] = {}
    for title, share in [*shares, (_SINGLY, singly)] if singly else shares:
        parts[title] = min(parts.get(title, 0.0) + float(share), 1.0)
    return sorted(parts.items(), key=lambda part: -part[1])


def _parts_of_chain(tables: dict[str, Floats], tuning: Tuning) -> list[tuple[str, float]]:
    averaged, regressed = 1.0, 0.0
    if tuning.with_regression:
        averaged, regressed = shares_from(tables["t statistics of regression"], tuning.incumbent_odds)[0]
    titles = ["the mean", "the median"]
    for average in averages(tuning):
        # With one series or one horizon, its record is simply the candidates' record.
        alone = average.by != "all" and tables[average.name].any(axis=1).sum() < 2
        titles.append(BY_RECORD if alone else average.title)
    shares = averaged * shares_from(tables["t statistics of averages"])[0]
    return [*zip(titles, shares, strict=True), (_REGRESSION, regressed)]


def remarks(tables: dict[str, Floats]) -> list[str]:
    """What else the rule does to a prediction. The rule for probabilities keeps no such tables."""
    if "adjustments" not in tables:
        return []
    from_series, *changes = tables["adjustments"][0]
    found = []
    if from_series >= _NOTABLE:
        found.append(f"It corrects for recent errors, lately by {from_series:.0%} of a typical error.")
    moves = [
        f"{'raising' if change > 0 else 'lowering'} the {side} ones by {abs(change):.0%}"
        for side, change in zip(("lower", "upper"), changes, strict=True)
        if abs(change) >= _NOTABLE
    ]
    if moves:
        found.append(f"It recalibrates the quantiles, lately {' and '.join(moves)} of a typical error.")
    counts = zip(tables["wild values"][0], ("wild prediction", "wild outcome"), strict=True)
    if wild := [counted(int(count), noun) for count, noun in counts if count >= 1]:
        found.append(f"It set aside {' and '.join(wild)}.")
    return found
