"""The part of a page that says how a method does on unseen rows, with a verdict."""

import math
from dataclasses import dataclass

import numpy as np

from aggreg._errors import counted
from aggreg._losses import Loss
from aggreg.evaluation import (
    BEST_ROW,
    MEAN_ROW,
    MEDIAN_ROW,
    OUTCOME_MEAN_ROW,
    OWN_ROW,
    Bias,
    QuantileCalibration,
    Scores,
)
from aggreg.report._render import PageTable, figure, p_value
from aggreg.report._text import joined, names

_SIGNIFICANT = 0.05
_NEGLIGIBLE = 0.02  # a smaller difference is never called clear, however small its p-value
# The median leads the verdict when the method's loss is this many times its own: clearly so, or even by luck.
_CLEARLY_FAR_BEHIND, _FAR_BEHIND = 1.1, 1.25
_RUINED_BASELINE = 1.5  # times the median's loss, past which a gain over the baseline says little
_FEWEST_ROWS = 10  # on which a test is trusted
_MOST_LEVELS = 9
_MOST_RIVALS, _MOST_VERDICTS = 12, 3
_HEADERS = {"brier": "Brier", "auc": "AUC"}
_STANDARD_TITLES = {
    MEAN_ROW: "the mean of the candidates",
    MEDIAN_ROW: "the median of the candidates",
    BEST_ROW: "the best candidate",
    OUTCOME_MEAN_ROW: "the mean of the outcome",
}


@dataclass(frozen=True)
class AccuracyVerdict:
    """The reading of some scores. Its methods take the place of a row."""

    scores: Scores

    @property
    def baseline(self) -> int:
        """The candidates' mean, unless the outcome's own beats it, as when the candidates are a basis."""
        losses, rows = self.scores.losses, self.scores.rows
        has_row = len(losses) > OUTCOME_MEAN_ROW and rows[OUTCOME_MEAN_ROW] > 0
        return OUTCOME_MEAN_ROW if has_row and self.scores.ratios[OUTCOME_MEAN_ROW] < 1 else MEAN_ROW

    def title(self, row: int) -> str:
        return _STANDARD_TITLES.get(row) or names([self.scores.names[row]])

    def ratio(self, row: int) -> float:
        """Of the method's loss to the row's. It is infinite beside a row with no loss."""
        gain = self.scores.gains[row]
        return math.inf if math.isnan(gain) and self.scores.losses[row] == 0 else 1 - gain

    def is_clear(self, row: int) -> bool:
        is_enough = self.scores.rows[row] >= _FEWEST_ROWS
        return is_enough and abs(self.ratio(row) - 1) >= _NEGLIGIBLE and self.scores.pvalues[row] < _SIGNIFICANT

    @property
    def ahead(self) -> list[int]:
        """The simple rivals that clearly beat the method. One that was picked in hindsight does not count."""
        rows = [MEAN_ROW, MEDIAN_ROW, self.baseline] + ([] if self.scores.best.in_hindsight else [BEST_ROW])
        return [row for row in dict.fromkeys(rows) if self.ratio(row) > 1 and self.is_clear(row)]

    def against(self, row: int) -> str:
        """A clause that follows "its loss is"."""
        ratio, p, rival = self.ratio(row), self.scores.pvalues[row], self.title(row)
        if abs(ratio - 1) <= 1e-9:
            return f"exactly that of {rival}"
        if abs(ratio - 1) < _NEGLIGIBLE:
            return f"within {_NEGLIGIBLE:.0%} of that of {rival}, which is too close to matter"
        if math.isinf(ratio):
            return f"above that of {rival}, which makes no error"
        if ratio >= 2 or ratio < 0.005:
            clause = f"{figure(ratio, 3)} times that of {rival}"
        else:
            clause = f"{abs(ratio - 1):.0%} {'below' if ratio < 1 else 'above'} that of {rival}"
        if math.isnan(p) or self.scores.rows[row] < _FEWEST_ROWS:
            return f"{clause}, but there are too few rows, periods or groups to tell whether that is luck"
        luck = "which is more than luck" if p < _SIGNIFICANT else "but that could be luck"
        return f"{clause}, {luck} (p {'< 0.001' if p < 0.001 else '= ' + p_value(p)})"

    def _subjects(self) -> list[int]:
        """The standard rows that get a sentence, the leading one first."""
        baseline, losses = self.baseline, self.scores.losses
        if self.ratio(MEDIAN_ROW) > (_CLEARLY_FAR_BEHIND if self.is_clear(MEDIAN_ROW) else _FAR_BEHIND):
            is_gain_over_ruined_mean = baseline == MEAN_ROW and self.ratio(MEAN_ROW) <= 1
            return [MEDIAN_ROW] if is_gain_over_ruined_mean else [MEDIAN_ROW, baseline]
        if losses[baseline] > _RUINED_BASELINE * losses[MEDIAN_ROW] and abs(self.ratio(MEDIAN_ROW) - 1) > 1e-9:
            return [baseline, MEDIAN_ROW]
        return [baseline]

    def sentences(self) -> list[str]:
        if not self.scores.rows[OWN_ROW]:
            return ["No row could be scored, so nothing is known of how it does on new ones."]
        first, *more = subjects = self._subjects()
        found = [f"On unseen rows its loss is {self.against(first)}.", *(f"It is {self.against(row)}." for row in more)]
        rivals = range(OUTCOME_MEAN_ROW + 1, len(self.scores.names))
        if len(rivals) <= _MOST_VERDICTS:
            found += [
                f"On the rows that both have, it is {self.against(row)}." for row in rivals if self.scores.rows[row]
            ]
        if others := [self.title(row) for row in self.ahead if row not in subjects]:
            found.append(f"It clearly trails {joined(others)}.")
        return [*found, *self._concentration(first)]

    def _concentration(self, row: int) -> list[str]:
        found = self.scores.concentration
        if not found:
            return []
        subject = f"{found.count:,} of the {found.total:,} {'series' if found.unit == 'series' else 'rows'}"
        sentence = f"Just {subject} {'makes' if found.count == 1 else 'make'} {found.share:.0%} of its loss."
        if math.isnan(found.ratios[row]):
            return [sentence]
        where = "the median series" if found.on_median_series else "the other rows"
        return [sentence, f"On {where}, its loss is {figure(found.ratios[row], 3)} times that of {self.title(row)}."]


def _bias(bias: Bias | None) -> str:
    if bias is None:
        return ""
    side = "high" if bias.mean > 0 else "low"
    total = ""
    if bias.share >= 1:
        total = f", so that their total is {figure(1 + bias.share, 3)} times the outcome's"
    elif abs(bias.share) >= 0.01:
        total = f", so that their total is {abs(bias.share):.0%} too {side}"
    return f"The predictions have a bias: on average they are {figure(abs(bias.mean), 3)} too {side}{total}."


def _best_row(scores: Scores) -> tuple[str, str]:
    """Its name, and the remark under it."""
    best = scores.best
    if not best.in_hindsight:
        return "best candidate, chosen in advance", ""
    name = "each group's own" if best.name is None else names([best.name])
    remark = "It was picked afterwards, on these same rows, so its loss and its p-value flatter it."
    if not best.filled:
        return f"{name} (best in hindsight)", remark
    return (
        f"{name} (best in hindsight, gaps filled)",
        f"{remark} Where it was absent, the mean of the others stands in.",
    )


def _on_shared_rows(scores: Scores, row: int) -> str:
    own = figure((1 - scores.gains[row]) * scores.losses[row])
    return f"On these {counted(scores.rows[row], 'row')}, the loss of {scores.names[OWN_ROW]} is {own}." if own else ""


def _shown_rivals(scores: Scores) -> list[int]:
    """All of a few, and otherwise those that the method gains least on."""
    rivals = np.arange(OUTCOME_MEAN_ROW + 1, len(scores.names))
    return np.sort(rivals[np.argsort(scores.gains[rivals], kind="stable")[:_MOST_RIVALS]]).tolist()


def accuracy_tables(scores: Scores, loss: Loss, advice: str = "") -> list[PageTable]:
    """`advice` says what to try if a simple rival is clearly ahead."""
    verdict, method = AccuracyVerdict(scores), scores.names[OWN_ROW]
    shown = [*range(BEST_ROW + 1), *({verdict.baseline} - {MEAN_ROW}), *(rivals := _shown_rivals(scores))]
    shown = [row for row in shown if not np.isnan(scores.losses[row])]
    columns = {loss.header: [figure(value) for value in scores.losses]}
    if scores.wis is not None:
        columns["WIS"] = [figure(value) for value in scores.wis]
    columns |= {_HEADERS.get(name, name): [figure(v, 3) for v in values] for name, values in scores.measures.items()}
    if rivals and len(set(scores.rows[shown])) > 1:
        columns["rows"] = [figure(value, 9) for value in scores.rows]
    columns["relative to mean"] = [figure(value, 3) for value in scores.ratios]
    columns[f"p (equal to {method})"] = [p_value(value) for value in scores.pvalues]

    titles = dict(enumerate(map(str, scores.names)))
    titles[BEST_ROW], on_best = _best_row(scores)
    on_rows = {
        BEST_ROW: on_best,
        OUTCOME_MEAN_ROW: "This constant beats the mean of the candidates, so it is the baseline.",
    }
    if len(rivals) <= _MOST_VERDICTS:
        on_rows |= {row: _on_shared_rows(scores, row) for row in rivals if scores.rows[row] < scores.rows[OWN_ROW]}
    rows = [[titles[row], *(column[row] for column in columns.values())] for row in shown]
    remarks = [*verdict.sentences(), advice if verdict.ahead else "", _bias(scores.bias), scores.shortfall]
    if hidden := len(scores.names) - OUTCOME_MEAN_ROW - 1 - len(rivals) if rivals else 0:
        remarks.append(f"See scores() for {counted(hidden, 'weaker rival')}.")
    if "rows" in columns and len(rivals) > _MOST_VERDICTS:
        remarks.append("A rival with fewer rows is compared with the mean and the method on those rows alone.")
    if scores.rows[OWN_ROW]:
        remarks.append(f"Each p-value tests whether that row's loss equals that of {method}.")
    if scores.wis is not None:
        remarks.append("WIS is the weighted interval score, averaged over the forecasts.")
    headers = [f"Unseen rows: {scores.basis}" if scores.basis else "Unseen rows", *columns]
    under = {place: on_rows[row] for place, row in enumerate(shown) if row in on_rows}
    tables = [PageTable("", headers, rows or [["(none)", *[""] * len(columns)]], remarks, under)]
    return [*tables, _quantile_table(scores.calibration)] if scores.calibration else tables


def _quantile_table(calibration: QuantileCalibration) -> PageTable:
    shown = np.unique(np.linspace(0, len(calibration.levels) - 1, _MOST_LEVELS).round().astype(int))
    rows = [["outcome fell below", *(f"{share:.1%}" for share in calibration.below[shown])]]
    if calibration.tied[shown].max() >= 0.01:
        rows.append(["below or equal", *(f"{share:.1%}" for share in (calibration.below + calibration.tied)[shown])])
    return PageTable("", ["Quantile level", *(f"{100 * level:g}%" for level in calibration.levels[shown])], rows)
