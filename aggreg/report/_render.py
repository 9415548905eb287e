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
_WRAPPED_HEADING = PAGE_WIDTH // 2
_MOST_NOTES = 4
_LATEX_LINE, _LATEX_PADDING = 78, 2  # in letters, of an article's line at this size
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", '"': r"\texttt{\char34}",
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


def _wrap(text: str, first: str, rest: str) -> list[str]:
    room = PAGE_WIDTH if width(text) == len(text) else PAGE_WIDTH // 2
    return textwrap.wrap(text, room, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)


def _html(text: str) -> str:
    """A lone dollar sign in its own element cannot open mathematics in a notebook."""
    return html.escape(visible(text)).replace("$", "<span>$</span>")


def _paragraph(text: str) -> str:
    return f'<p style="max-width: 52em; margin: 0.3em 0.7em">{_html(text)}</p>'


class Table(SimpleTable):
    """Cells are strings. With no `headers`, each row is pairs of a label and a value. `remarks` go underneath."""

    def __init__(
        self, title: str, headers: Sequence[str], rows: Sequence[Sequence[str]], remarks: Sequence[str] = ()
    ) -> None:
        super().__init__([list(row) for row in rows], headers=list(headers) or None, title=title)
        self._remark = visible(" ".join(filter(None, remarks)))
        self._headed, self._cells = bool(headers), [list(row) for row in ([headers] if headers else []) + list(rows)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self.title, self._cells[0] if self._headed else (), self._cells[self._headed :], [self._remark])

    def _is_left(self, column: int) -> bool:
        return column == 0 if self._headed else column % 2 == 0

    def as_text(self, **_: Any) -> str:
        cells, above = [[visible(cell) for cell in row] for row in self._cells], []
        widths = [max(map(width, column)) for column in zip(*cells, strict=True)]
        if self._headed and sum(widths) + 2 * (len(widths) - 1) > PAGE_WIDTH and widths[0] == width(cells[0][0]):
            *above, cells[0][0] = textwrap.wrap(cells[0][0], _WRAPPED_HEADING)
            widths[0] = max(width(row[0]) for row in cells)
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
            return "\n".join(
                ["=" * PAGE_WIDTH, *above, lines[0], "-" * PAGE_WIDTH, *lines[1:], *_wrap(self._remark, "  ", "  ")]
            )
        return "\n".join(
            [shorten(visible(self.title), PAGE_WIDTH).center(PAGE_WIDTH).rstrip(), "=" * PAGE_WIDTH, *lines]
        )

    def as_html(self, **_: Any) -> str:
        lines = [
            '<table class="simpletable" style="border-collapse: collapse; width: min(100%, 54em); margin-top: 1em">'
        ]
        lines += (
            [f'<caption style="font-weight: bold; padding: 0.3em">{_html(self.title)}</caption>'] if self.title else []
        )
        for i, row in enumerate(self._cells):
            cells, heading = [], self._headed and not i
            for j, cell in enumerate(row):
                tag = "th" if self._is_left(j) or heading else "td"
                style = f"text-align: {'left' if self._is_left(j) else 'right'}; padding: 0.2em 0.7em; "
                style += "border-bottom: 1px solid" if heading else "font-weight: normal"
                cells.append(f'<{tag} style="{style}">{_html(cell)}</{tag}>')
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>", *[_paragraph(self._remark)] * bool(self._remark)])

    def _latex_columns(self) -> tuple[str, list[list[str]]]:
        """The layout and the cells. Numbers keep their width, and the text shares the rest of the line and wraps."""
        cells = [[shorten(visible(cell), _LATEX_LINE) for cell in row] for row in self._cells]
        widths = [max(map(width, column)) for column in zip(*cells, strict=True)]
        if self._headed:  # a long heading wraps
            widths[1:] = [
                max(*map(width, column[1:]), *map(len, column[0].split()))
                for column in list(zip(*cells, strict=True))[1:]
            ]
        widths = [size + _LATEX_PADDING for size in widths]
        flexible = 0 if self._headed else 1
        widths[flexible] = max(_LATEX_LINE - sum(widths) + widths[flexible], 16)
        for row in cells:  # TeX cannot wrap one long word
            room = widths[flexible] - _LATEX_PADDING
            row[flexible] = " ".join(shorten(word, room) for word in row[flexible].split(" "))
        return "".join(f"p{{\\dimexpr{size / sum(widths):.3f}\\linewidth-2.1\\tabcolsep}}" for size in widths), cells

    def as_latex_tabular(self, *_: Any, **__: Any) -> str:
        layout, cells = self._latex_columns()
        sides = [r"\raggedright " if self._is_left(j) else r"\raggedleft " for j in range(len(cells[0]))]
        lines = [
            " & ".join(side + _latex(cell) for side, cell in zip(sides, row, strict=True)) + r" \tabularnewline"
            for row in cells
        ]
        lines[1:1] = [r"\hline"] if self._headed else []
        title = [rf"\centerline{{\textbf{{{_latex(self.title)}}}}}\smallskip"] if self.title else []
        table = [rf"\noindent\begin{{tabular}}{{{layout}}}", r"\hline", *lines, r"\hline", r"\end{tabular}\par"]
        remark = [rf"\smallskip\noindent {_latex(self._remark)}\par"] * bool(self._remark)
        return "\n".join([r"{\footnotesize\sloppy\setlength{\tabcolsep}{3pt}", *title, *table, *remark, r"}\medskip"])

    def as_csv(self, **_: Any) -> str:
        return _csv([[self.title]] * bool(self.title) + self._cells + [[self._remark]] * bool(self._remark))


class Page(Summary):
    def __init__(self, tables: Sequence[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        notes = [note for note in notes if note]
        notes[_MOST_NOTES - 1 :] = [" ".join(notes[_MOST_NOTES - 1 :])] * (len(notes) >= _MOST_NOTES)
        self.extra_txt = "\n".join(f"[{k}] {visible(note)}" for k, note in enumerate(notes, 1))

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def as_text(self) -> str:
        lines = [*(table.as_text() for table in self.tables), "=" * PAGE_WIDTH]
        return "\n".join([*lines, *(line for note in self._notes for line in _wrap(note, "", "    "))])

    def as_html(self) -> str:
        notes = map(_paragraph, self._notes)
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        notes = (rf"{{\footnotesize\sloppy\noindent {_latex(note)}\par}}" for note in self._notes)
        return "\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        return "\n".join([*(table.as_csv() for table in self.tables), _csv([[note] for note in self._notes])])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """Notebooks get HTML: their mathematics renderer cannot set a table."""
