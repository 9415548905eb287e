"""The top level of a formula: its two sides, cut at each + and -.

patsy's parser recurses once per term and knows nothing of `.` or backticks, so it only ever sees single pieces.
"""

import re
from dataclasses import dataclass

from aggreg._errors import AggregError

QUOTED = re.compile(r"""`[^`]*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'""", re.DOTALL)
_MARKS = re.compile(QUOTED.pattern + r"""|[-+~()\[\]{}`"']""", re.DOTALL)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_DEEPEST = 50


@dataclass(frozen=True)
class Piece:
    """A stretch of a formula, added or removed."""

    formula: str
    start: int
    stop: int
    added: bool = True

    @property
    def text(self) -> str:
        return self.formula[self.start : self.stop]

    def error(self, message: str) -> AggregError:
        """An error that points at this piece."""
        first = max(self.start - 30, 0)
        shown = re.sub(r"\s", " ", self.formula[first : first + 90])
        carets = " " * (self.start - first) + "^" * min(max(self.stop - self.start, 1), 60)
        return AggregError(f"{message}\n    {shown}\n    {carets}")


def split(formula: str) -> tuple[Piece, list[Piece]]:
    """The outcome and the pieces of the right-hand side."""
    if not isinstance(formula, str):
        raise AggregError(f"The formula must be a string such as 'y ~ .', but it is a {type(formula).__name__}.")
    tildes = [at for at in _operators(formula, 0, len(formula)) if formula[at] == "~"]
    if len(tildes) != 1:
        raise _stretch(formula, 0, len(formula)).error("A formula needs exactly one ~, as in 'y ~ .' or 'y ~ a + b'.")
    outcome = _stretch(formula, 0, tildes[0])
    if not outcome.text:
        raise outcome.error("The formula has no outcome. Name its column before the ~, as in 'y ~ .'.")
    if not formula[tildes[0] + 1 :].strip():
        raise outcome.error("The formula has no candidates. Name them after the ~, or write 'y ~ .' for all.")
    return outcome, _pieces(formula, tildes[0] + 1, len(formula), True)


def _stretch(formula: str, start: int, stop: int, added: bool = True) -> Piece:
    text = formula[start:stop]
    start += len(text) - len(text.lstrip())
    return Piece(formula, start, start + len(text.strip()), added)


def _pieces(formula: str, start: int, stop: int, added: bool) -> list[Piece]:
    cuts = _operators(formula, start, stop)
    pieces = []
    for left, right in zip([start - 1, *cuts], [*cuts, stop], strict=True):
        piece = _stretch(formula, left + 1, right, added != (left >= start and formula[left] == "-"))
        if piece.text and _is_bracketed_sum(piece):
            pieces += _pieces(formula, piece.start + 1, piece.stop - 1, piece.added)
        elif piece.text:
            pieces.append(piece)
        elif right == stop or (left >= start and formula[left : right + 1 : right - left] != "+-"):
            raise piece.error("A term is missing here. Remove the spare operator, or name a candidate.")
    return pieces


def _is_bracketed_sum(piece: Piece) -> bool:
    if piece.text[0] + piece.text[-1] != "()":
        return False
    try:
        inside = _operators(piece.formula, piece.start + 1, piece.stop - 1)
    except AggregError:  # the brackets at the two ends are not a pair
        return False
    return all(piece.formula[at] == "+" for at in inside)


def _operators(formula: str, start: int, stop: int) -> list[int]:
    """Where +, - and ~ stand outside all brackets and quotes."""
    found: list[int] = []
    opened: list[int] = []
    for mark in _MARKS.finditer(formula, start, stop):
        text, at = mark[0], mark.start()
        if len(text) > 1:
            continue
        if text in "+-~":
            found += [] if opened else [at]
        elif text in _CLOSERS and len(opened) < _DEEPEST:
            opened.append(at)
        elif text in _CLOSERS:
            raise Piece(formula, at, at + 1).error("The brackets nest too deeply. Compute this as a column instead.")
        elif not opened or _CLOSERS[formula[opened.pop()]] != text:
            raise _unmatched(formula, at)
    if opened:
        raise _unmatched(formula, opened[-1])
    return found


def _unmatched(formula: str, at: int) -> AggregError:
    return Piece(formula, at, at + 1).error(f"This {formula[at]} has no partner. Put odd column names in backticks.")


def factor_texts(term: str) -> frozenset[str]:
    """What two spellings of one term share: its factors in any order, with no spaces outside quotes."""
    factors, depth = [""], 0
    for token in re.findall(QUOTED.pattern + r"|\S", term):
        if token in _CLOSERS:
            depth += 1
        elif token in _CLOSERS.values():
            depth -= 1
        if token == ":" and not depth:
            factors.append("")
        else:
            factors[-1] += token
    return frozenset(factors)


def spell(label: object) -> str:
    """A column's label as a formula would write it."""
    text = str(label)
    if text.isidentifier():
        return text
    return f"Q({text!r})" if "`" in text else f"`{text}`"
