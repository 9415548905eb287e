"""What the adaptive rule does, in plain words, and the records that are kept only to say so."""

import numpy as np

from aggreg._errors import counted
from aggreg._types import Floats
from aggreg.sequential._averages import AVERAGES
from aggreg.sequential._blend import shares_from
from aggreg.sequential._guard import Guarded
from aggreg.sequential._past import Cells, Outcomes, Past, ratio
from aggreg.sequential._records import Forecasts

LATELY = 0.9
# A smaller share of a typical error is not worth a sentence.
NOTABLE = 0.05


def note_habits(rows: Forecasts, guarded: Guarded, past: Past, change: Floats, by_series: Floats) -> None:
    """Record, in typical errors, the size of the series' corrections and the change to lower and upper quantiles."""

    def learn(seen: Outcomes, cells: Cells) -> Floats:
        levels = np.full(len(change), np.nan) if rows.levels is None else rows.levels
        weights = ratio(seen.weights, guarded.scale)
        measures = [
            (np.abs(by_series), weights),
            (change, weights * (levels < 0.5)),
            (change, weights * (levels >= 0.5)),
        ]
        return np.hstack(
            [ratio(cells.totals(size * w, LATELY), cells.totals(np.abs(seen.y) * w, LATELY)) for size, w in measures]
        )

    past.recall("habits", "all", 3, learn)


def leanings(tables: dict[str, Floats]) -> list[tuple[str, float]]:
    """The parts' shares one period ahead, largest first."""
    kept, regressed = shares_from(tables["doubts of regression"], np.ones(1))[0]
    shares = [*(kept * shares_from(tables["doubts of averages"], None)[0]), regressed]
    titles = ["the mean", "the median"]
    for average in AVERAGES:
        # With one series or one horizon, its record is simply the candidates' record.
        alone = average.by != "all" and tables[average.name].any(axis=1).sum() < 2
        titles.append((AVERAGES[0] if alone else average).title)
    parts: dict[str, float] = {}
    for title, share in zip([*titles, "a regression on the candidates"], shares, strict=True):
        parts[title] = min(parts.get(title, 0.0) + float(share), 1.0)
    return sorted(parts.items(), key=lambda part: -part[1])


def remarks(tables: dict[str, Floats]) -> list[str]:
    by_series, *changes = tables["habits"][0]
    found = []
    if by_series >= NOTABLE:
        found.append(f"It corrects for recent errors, lately by {by_series:.0%} of a typical error.")
    moves = [
        f"{'raising' if change > 0 else 'lowering'} the {side} ones by {abs(change):.0%}"
        for side, change in zip(("lower", "upper"), changes, strict=True)
        if abs(change) >= NOTABLE
    ]
    if moves:
        found.append(f"It recalibrates the quantiles, lately {' and '.join(moves)} of a typical error.")
    counts = zip(tables["wild values"][0], ("wild prediction", "wild outcome"), strict=True)
    if wild := [counted(int(count), noun) for count, noun in counts if count >= 1]:
        found.append(f"It set aside {' and '.join(wild)}.")
    return found
