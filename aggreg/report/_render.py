"""A page of tables and notes as a statsmodels Summary, in five formats in which users' text stays text.

statsmodels' own writers escape too little, and do not wrap.
"""

import csv
import html
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from aggreg.report._text import shorten, visible, width

PAGE_WIDTH = 96
_NARROWEST_HEADING = 20
_MOST_NOTES = 4
_LATEX_LINE, _LATEX_PADDING = 78, 2  # in letters, of an article's line at this size
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
}  # fmt: skip


class Number(str):
    """A formatted number, which needs no guard in CSV even if it starts with a minus."""


def figure(value: float, digits: int = 5) -> Number:
    if math.isnan(value):
        return Number("")
    return Number(f"{value:,.0f}".replace(",", "") if 10**digits <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}")


def p_value(value: float) -> Number:
    if math.isnan(value):
        return Number("")
    if value < 0.001:
        return Number("<0.001")
    if f"{value:.3f}" == "0.050":  # so that the reader can see which side of 0.05 it is on
        return Number(f"{value:.4f}")
    return Number(f"{value:.3f}" if value < 0.1 else f"{value:.2f}")


def _markdown(text: str) -> str:
    """Whatever could start markup, a link, HTML or mathematics is escaped. A number is left as it is."""
    if isinstance(text, Number):
        return text.replace("<", "&lt;")
    escaped = re.sub(r"([\\`*_\[\]|~$#!]|:(?=//)|(?<=www)\.)", r"\\\1", html.escape(visible(text), quote=False))
    return re.sub(r"^(\s*\d*)([-+=]|(?<=\d)[.)](?= ))", r"\1\\\2", escaped)


def _latex(text: str) -> str:
    return visible(text).translate(str.maketrans(_LATEX))


def _csv(rows: Sequence[Sequence[str]]) -> str:
    def guarded(cell: str) -> str:
        formula = unicodedata.normalize("NFKC", cell).lstrip()[:1] in ("=", "+", "-", "@")
        return f"'{visible(cell)}" if formula and not isinstance(cell, Number) else visible(cell)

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


class PageTable(SimpleTable):
    """Cells are strings. With no `headers`, each row is pairs of a label and a value.

    `remarks` go under the table, and `row_remarks` under the rows at those places.
    """

    def __init__(
        self,
        title: str,
        headers: Sequence[str],
        rows: Sequence[Sequence[str]],
        remarks: Sequence[str] = (),
        row_remarks: Mapping[int, str] | None = None,
    ) -> None:
        super().__init__([list(row) for row in rows], headers=list(headers) or None, title=title)
        self._arguments = title, headers, rows, remarks, row_remarks
        self._remark = visible(" ".join(filter(None, remarks)))
        self._headed, self._cells = bool(headers), [list(row) for row in ([headers] if headers else []) + list(rows)]
        self._under = {place + self._headed: visible(text) for place, text in (row_remarks or {}).items() if text}

    def __reduce__(self) -> tuple[Any, ...]:
        return PageTable, self._arguments

    def _with_row_remarks(self, lines: list[Any], layout: Callable[[str], list[Any]]) -> list[Any]:
        """Each row's line, followed by those of any remark about it."""
        found = []
        for place, line in enumerate(lines):
            found += [line, *(layout(self._under[place]) if place in self._under else [])]
        return found

    def _is_left(self, column: int) -> bool:
        return column == 0 if self._headed else column % 2 == 0

    def _headings_that_fit(self, headings: list[str], body: list[list[str]]) -> list[list[str]]:
        """The lines of the heading. The others wrap if the rows' names need the room, and the first if it does."""
        least = [max(map(width, column)) for column in zip(*body, strict=True)] if body else [0] * len(headings)
        room = PAGE_WIDTH - sum(max(width(each), size) + 2 for each, size in zip(headings[1:], least[1:], strict=True))
        columns = [[each] for each in headings]
        if least[0] > room:
            for j, heading in enumerate(headings[1:], 1):
                columns[j] = textwrap.wrap(
                    heading, max(least[j], len(heading) // 2 + 2), break_long_words=False, break_on_hyphens=False
                )
                room += max(width(heading), least[j]) - max(*map(width, columns[j]), least[j])
        if width(headings[0]) > room:
            columns[0] = textwrap.wrap(headings[0], max(room, _NARROWEST_HEADING), break_on_hyphens=False)
        return [list(line) for line in zip_longest(*(column[::-1] for column in columns), fillvalue="")][::-1]

    def as_text(self, **_: Any) -> str:
        cells, above = [[visible(cell) for cell in row] for row in self._cells], []
        if self._headed:
            *above, cells[0] = self._headings_that_fit(cells[0], cells[1:])
        widths = [max(map(width, column)) for column in zip(*above, *cells, strict=True)]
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

        lines = self._with_row_remarks([line(row) for row in cells], lambda text: _wrap(text, "    ", "    "))
        if self._headed:
            return "\n".join(
                [
                    "=" * PAGE_WIDTH,
                    *map(line, above),
                    lines[0],
                    "-" * PAGE_WIDTH,
                    *lines[1:],
                    *_wrap(self._remark, "  ", "  "),
                ]
            )
        return "\n".join(
            [shorten(visible(self.title), PAGE_WIDTH).center(PAGE_WIDTH).rstrip(), "=" * PAGE_WIDTH, *lines]
        )

    def _html_row(self, row: list[str], is_heading: bool) -> str:
        cells = []
        for j, cell in enumerate(row):
            tag = "th" if self._is_left(j) or is_heading else "td"
            style = f"text-align: {'left' if self._is_left(j) else 'right'}; padding: 0.2em 0.7em; "
            style += "border-bottom: 1px solid" if is_heading else "font-weight: normal"
            cells.append(f'<{tag} style="{style}">{_html(cell)}</{tag}>')
        return f"<tr>{''.join(cells)}</tr>"

    def as_html(self, **_: Any) -> str:
        lines = [
            '<table class="simpletable" style="border-collapse: collapse; width: min(100%, 54em); margin-top: 1em">'
        ]
        if self.title:
            lines.append(f'<caption style="font-weight: bold; padding: 0.3em">{_html(self.title)}</caption>')
        opening = f'<tr><td colspan="{len(self._cells[0])}" style="text-align: left; padding: 0 0.7em 0.3em 2em">'
        rows = [self._html_row(row, self._headed and not i) for i, row in enumerate(self._cells)]
        lines += [*self._with_row_remarks(rows, lambda text: [f"{opening}{_html(text)}</td></tr>"]), "</table>"]
        if self._remark:
            lines.append(_paragraph(self._remark))
        return "\n".join(lines)

    def as_markdown(self) -> str:
        count = len(self._cells[0])
        rows = [[_markdown(cell) for cell in row] for row in self._cells]
        rows = self._with_row_remarks(rows, lambda text: [[f"*{_markdown(text)}*", *[""] * (count - 1)]])
        if not self._headed:
            rows.insert(0, [""] * count)
        rows.insert(1, [":--" if self._is_left(j) else "--:" for j in range(count)])
        table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        return "\n\n".join(
            filter(None, [self.title and f"**{_markdown(self.title)}**", table, _markdown(self._remark)])
        )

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
        across = rf"\multicolumn{{{len(cells[0])}}}{{p{{0.95\linewidth}}}}"
        lines = self._with_row_remarks(lines, lambda text: [rf"{across}{{\quad {_latex(text)}}} \tabularnewline"])
        if self._headed:
            lines.insert(1, r"\hline")
        title = [rf"\centerline{{\textbf{{{_latex(self.title)}}}}}\smallskip"] if self.title else []
        table = [rf"\noindent\begin{{tabular}}{{{layout}}}", r"\hline", *lines, r"\hline", r"\end{tabular}\par"]
        remark = [rf"\smallskip\noindent {_latex(self._remark)}\par"] if self._remark else []
        return "\n".join([r"{\footnotesize\sloppy\setlength{\tabcolsep}{3pt}", *title, *table, *remark, r"}\medskip"])

    def as_csv(self, **_: Any) -> str:
        rows = [[self.title], *self._with_row_remarks(self._cells, lambda text: [[text]]), [self._remark]]
        return _csv([row for row in rows if row != [""]])


class Page(Summary):
    def __init__(self, tables: Sequence[PageTable], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        notes = [note for note in notes if note]
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES - 1 :] = [" ".join(notes[_MOST_NOTES - 1 :])]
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

    def as_markdown(self) -> str:
        """The page as Markdown with pipe tables, in which users' text stays text.

        Returns
        -------
        str
            The tables, and then the notes.
        """
        return "\n\n".join([*(table.as_markdown() for table in self.tables), *map(_markdown, self._notes)]) + "\n"

    def as_csv(self) -> str:
        return "\n".join([*(table.as_csv() for table in self.tables), _csv([[note] for note in self._notes])])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """Notebooks get HTML: their mathematics renderer cannot set a table."""
