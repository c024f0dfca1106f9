"""The overview as Markdown and as LaTeX. Users' names stay text in both."""

import math
import re
from collections.abc import Callable, Sequence

from mlapd_gym.evaluation.overview import Overview

SIGNATURE = "Written by mlapd compare."
TEX_SIGNS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "–": "--",
} | {sign: "\\" + sign for sign in "#$%&_{}"}
TEX_LETTERS = re.compile("[ -~À-ÏÑ-ÖØ-Ýß-ïñ-öø-ýÿ]")  # What pdfLaTeX can set with no package.
# Outside a document, the file makes one of its own.
TEX_HEAD = r"""\expandafter\ifx\csname @nodocument\endcsname\relax \def\mlapdopen{}\def\mlapdclose{}\else
\def\mlapdopen{\documentclass{article}\begin{document}}\def\mlapdclose{\end{document}}\fi
\mlapdopen"""
# In points, at the table's own size of 8. The narrowest and shortest standard page is 345 by 550.
PAGE_WIDTH, CELL_WIDTH, CELL_GAP, PAGE_LINES = 345, 125, 8, 56
WIDTHS = {
    char: width
    for chars, width in {".,:;'![]ijl": 2.75, " ()ft": 3.4, "acersz": 3.9, "mw%&#@MW": 8.8}.items()
    for char in chars
}


def markdown(table: Overview, notes: list[str]) -> str:
    def text(cell: str) -> str:
        return re.sub(
            r"[\\`*_|~$#!@]|:(?=/)|(?<=www)\.|\](?=[(\[:])",
            r"\\\g<0>",
            cell.replace("&", "&amp;").replace("<", "&lt;"),
        )

    head, *rows = ("| " + " | ".join(row) + " |" for row in _cells(table, text, "**{}**"))
    rule = "|---|" + "---:|" * (len(table.rows[0]) - 1)
    remarks = "\n\n".join(map(text, [table.reading("bold"), *notes]))
    return "\n".join([f"<!-- {SIGNATURE} -->", "", head, rule, *rows, "", remarks, ""])


def latex(table: Overview, notes: list[str]) -> str:
    """A table to `\\input`, which also compiles alone, and needs no package. Columns that would pass the
    margin go on in a block below, and blocks that would pass the foot of the page in another table."""
    table = table.with_rows_of("Policy")
    cells, widths = _cells(table, _tex_cell, r"\textbf{{{}}}"), [list(map(_width, row)) for row in table.rows]
    first, *others = (min(max(column), CELL_WIDTH) + CELL_GAP for column in zip(*widths, strict=True))
    heights = [math.ceil(max(row) / CELL_WIDTH) or 1 for row in widths]
    caption = _tex(" ".join([table.reading("bold"), *notes]))
    room = max(PAGE_LINES - len(caption) // 45 - 2, 20)
    blocks = [
        (rows, columns)
        for rows in _runs(heights[1:], room - heights[0] - 1)
        for columns in _runs(others, PAGE_WIDTH + CELL_GAP - first)
    ]
    lines = [f"% {SIGNATURE}", TEX_HEAD]
    for page in _runs([1 + heights[0] + sum(heights[1 + at] for at in rows) for rows, _ in blocks], room):
        lines += [r"\begin{table*}[tp]\centering", rf"\caption{{{caption}}}"]
        lines.append(r"\fontsize{8}{9.5}\selectfont\setlength{\tabcolsep}{4pt}")
        for rows, columns in (blocks[at] for at in page):
            head, *body = (
                "{}" + " & ".join(row[at + 1] for at in (-1, *columns)) + r" \\"
                for row in (cells[at + 1] for at in (-1, *rows))
            )
            lines += [
                rf"\par\medskip\begin{{tabular}}{{@{{}}l{'r' * len(columns)}@{{}}}}",
                r"\hline",
                head,
                r"\hline",
            ]
            lines += [*body, r"\hline", r"\end{tabular}"]
        lines, caption = [*lines, r"\end{table*}"], "Mean cost over the offline optimum, continued."
    return "\n".join([*lines, r"\mlapdclose", ""])


def _tex(text: str, between: str = "") -> str:
    return between.join(TEX_SIGNS.get(char, char) for char in _settable(text))


def _settable(text: str) -> str:
    return "".join(
        char if char in TEX_SIGNS or TEX_LETTERS.match(char) else f"(U+{ord(char):04X})" for char in text
    )


def _tex_cell(text: str) -> str:
    """A long name may break anywhere. A number's hyphen is a minus."""
    if _width(text) > CELL_WIDTH:
        return rf"\parbox[t]{{{CELL_WIDTH}pt}}{{\raggedright " + _tex(text, r"\allowbreak{}") + r"\strut}"
    return re.sub(r"(?<![^\[ ])-(?=\d+\.\d)", "$-$", _tex(text))


def _width(text: str) -> float:
    """An estimate that errs on the wide side."""
    return sum(
        WIDTHS.get(char, 6.8 if char.isupper() or not char.isalnum() else 4.9) for char in _settable(text)
    )


def _runs(sizes: Sequence[float], room: float) -> list[list[int]]:
    """The places of `sizes`, in the fewest runs that each fit in `room`."""
    runs, used = list[list[int]](), math.inf
    for at, size in enumerate(sizes):
        if (used := used + size) > room:
            runs, used = [*runs, []], size
        runs[-1].append(at)
    return runs


def _cells(table: Overview, text: Callable[[str], str], bold: str) -> list[list[str]]:
    return [
        [(bold if (at, column) in table.best else "{}").format(text(cell)) for column, cell in enumerate(row)]
        for at, row in enumerate(table.rows)
    ]
