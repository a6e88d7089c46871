"""Small tables, for the terminal, a page, a spreadsheet or a paper. A cell is never read as markup or a formula."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.table import Table

from asrfeat.formats.atomic import atomic_file

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "*": "{*}"} | {c: "\\" + c for c in "&%$#_{}"}
MARKDOWN = re.compile(r"[\\`*_~\[\]<>|&$]")  # what would be markup in a cell
NUMBER = re.compile(r"[-+]?\d+(\.\d*)?(e[-+]?\d+)?")


class Sheet(NamedTuple):
    """A table whose first column holds names, and whose others mostly hold numbers.

    Attributes:
        columns: The headings.
        rows: The cells of each row. None is an empty cell.
        title: Printed above the table.
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    title: str | None = None

    def text_rows(self) -> list[list[str]]:
        """The cells as text. Floats get one decimal."""
        return [[_as_text(cell) for cell in row] for row in self.rows]

    def show(self) -> None:
        self._print(None)

    def text(self) -> str:
        self._print(text := io.StringIO())
        return text.getvalue().rstrip()

    def _print(self, file: io.StringIO | None) -> None:
        drawn = Table()
        for index, column in enumerate(self.columns):
            drawn.add_column(column, justify="right" if index else "left", overflow="fold")
        for row in self.text_rows():
            drawn.add_row(*row)
        console = Console(file=file, force_jupyter=False if file else None, markup=False, highlight=False, emoji=False)
        if not console.is_terminal:
            console.width = 200
        console.print(*filter(None, [self.title]), drawn)

    def export(self, stem: Path) -> None:
        """As CSV, Markdown and LaTeX, under this name with their suffixes."""
        self.write_csv(stem.with_suffix(".csv"))
        self.write_markdown(stem.with_suffix(".md"))
        self.write_latex(stem.with_suffix(".tex"))

    def write_markdown(self, path: Path) -> None:
        head, *body = (
            "| " + " | ".join(MARKDOWN.sub(r"\\\g<0>", " ".join(cell.split())) for cell in row) + " |"
            for row in (self.columns, *self.text_rows())
        )
        with atomic_file(path) as file:
            file.write("\n".join([head, "|---|" + "--:|" * (len(self.columns) - 1), *body, ""]))

    def write_csv(self, path: Path) -> None:
        def escaped(cell: object) -> object:
            formula = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) and not NUMBER.fullmatch(cell)
            return f"'{cell}" if formula else cell

        with atomic_file(path) as file:
            file.write("\ufeff")  # or Excel takes it for a legacy code page
            csv.writer(file).writerows(map(escaped, row) for row in (self.columns, *self.rows))

    def write_latex(self, path: Path) -> None:
        head, *body = (
            " & ".join(" ".join(cell.split()).translate(str.maketrans(LATEX)) for cell in row) + r" \\"
            for row in (self.columns, *self.text_rows())
        )
        start = r"\begin{tabular}{l" + "r" * (len(self.columns) - 1) + "}"
        with atomic_file(path) as file:
            file.write("\n".join([start, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""]))


def table(*columns: str, rows: Sequence[Sequence[object]], title: str | None = None) -> Sheet:
    """A name on the left, then numbers."""
    return Sheet(columns, rows, title)


def _as_text(cell: object) -> str:
    if cell is None:
        return ""
    return f"{cell:.1f}" if isinstance(cell, float) else str(cell)
