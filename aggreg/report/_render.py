"""A page of tables and notes as a statsmodels Summary, in four formats in which users' text stays text.

statsmodels' own writers escape too little, and do not wrap.
"""

import csv
import html
import io
import math
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from aggreg.report._text import shorten, visible, width

PAGE_WIDTH = 96
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
}  # fmt: skip


class Figure(str):
    """A formatted number, which needs no guard in CSV even if it starts with a minus."""


def figure(value: float, digits: int = 5) -> Figure:
    if math.isnan(value):
        return Figure("")
    return Figure(f"{value:,.0f}".replace(",", "") if 10**digits <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}")


def _latex(text: str) -> str:
    return visible(text).translate(str.maketrans(_LATEX))


def _csv(rows: Sequence[Sequence[str]]) -> str:
    def guarded(cell: str) -> str:
        formula = unicodedata.normalize("NFKC", cell).lstrip()[:1] in ("=", "+", "-", "@")
        return "'" * (formula and not isinstance(cell, Figure)) + visible(cell)

    out = io.StringIO()
    # Quoting all text keeps a name with a semicolon in one cell, in a spreadsheet that splits on those.
    csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows([map(guarded, row) for row in rows])
    return out.getvalue()


class Table(SimpleTable):
    """Cells are strings. With no `headers`, each row is pairs of a label and a value."""

    def __init__(self, title: str, headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        super().__init__([list(row) for row in rows], headers=list(headers) or None, title=title)
        self._headed, self._cells = bool(headers), [list(row) for row in ([headers] if headers else []) + list(rows)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self.title, self._cells[0] if self._headed else (), self._cells[self._headed :])

    def _is_left(self, column: int) -> bool:
        return column == 0 if self._headed else column % 2 == 0

    def as_text(self, **_: Any) -> str:
        cells = [[visible(cell) for cell in row] for row in self._cells]
        widths = [max(map(width, column)) for column in zip(*cells, strict=True)]
        spare = PAGE_WIDTH - sum(widths) - 2 * (len(widths) - 1)
        for _column in range(-spare):
            widths[widths.index(max(widths))] -= 1
        growing = [j for j in range(len(widths)) if not self._is_left(j)]
        for k, j in enumerate(growing if spare > 0 else ()):
            widths[j] += (spare + k) // len(growing)

        def line(row: list[str]) -> str:
            cut = [shorten(cell, size) for cell, size in zip(row, widths, strict=True)]
            gaps = [" " * (size - width(cell)) for cell, size in zip(cut, widths, strict=True)]
            return "  ".join(c + gaps[j] if self._is_left(j) else gaps[j] + c for j, c in enumerate(cut)).rstrip()

        lines = [line(row) for row in cells]
        if self._headed:
            return "\n".join(["=" * PAGE_WIDTH, lines[0], "-" * PAGE_WIDTH, *lines[1:]])
        return "\n".join(
            [shorten(visible(self.title), PAGE_WIDTH).center(PAGE_WIDTH).rstrip(), "=" * PAGE_WIDTH, *lines]
        )

    def as_html(self, **_: Any) -> str:
        lines = ['<table class="simpletable">']
        lines += [f"<caption>{html.escape(self.title)}</caption>"] if self.title else []
        for i, row in enumerate(self._cells):
            cells = []
            for j, cell in enumerate(row):
                tag = "th" if self._is_left(j) or (self._headed and not i) else "td"
                # A lone dollar sign in its own element cannot open mathematics in a notebook.
                text = html.escape(visible(cell)).replace("$", "<span>$</span>")
                cells.append(f'<{tag} style="text-align: {"left" if self._is_left(j) else "right"}">{text}</{tag}>')
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, *_: Any, **__: Any) -> str:
        layout = "".join("l" if self._is_left(j) else "r" for j in range(len(self._cells[0])))
        lines = [" & ".join(map(_latex, row)) + r" \\" for row in self._cells]
        lines[1:1] = [r"\hline"] if self._headed else []
        title = [rf"\textbf{{{_latex(self.title)}}}\par\smallskip"] if self.title else []
        table = [rf"\begin{{tabular}}{{{layout}}}", r"\hline", *lines, r"\hline", r"\end{tabular}"]
        return "\n".join([r"\begin{center}\small", *title, *table, r"\end{center}"])

    def as_csv(self, **_: Any) -> str:
        return _csv(([[self.title]] if self.title else []) + self._cells)


class Page(Summary):
    def __init__(self, tables: Sequence[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        self.extra_txt = "\n".join(f"[{k}] {visible(note)}" for k, note in enumerate(notes, 1))

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def as_text(self) -> str:
        lines = [*(table.as_text() for table in self.tables), "=" * PAGE_WIDTH]
        for note in self._notes:
            room = PAGE_WIDTH if width(note) == len(note) else PAGE_WIDTH // 2
            lines += textwrap.wrap(note, room, subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join(lines)

    def as_html(self) -> str:
        notes = (f"<p>{html.escape(note).replace('$', '<span>$</span>')}</p>" for note in self._notes)
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        notes = (rf"\noindent {_latex(note)}\par" for note in self._notes)
        return "\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        return "\n".join([*(table.as_csv() for table in self.tables), _csv([[note] for note in self._notes])])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """Notebooks get HTML: their mathematics renderer cannot set a table."""
