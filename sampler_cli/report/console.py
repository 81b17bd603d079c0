"""Prints tables of text. It does not import NumPy, so that listing runs is quick."""

import shutil
import sys
from collections.abc import Container, Iterator
from typing import Any

from rich import box
from rich.console import Console, JustifyMethod
from rich.segment import Segment
from rich.table import Table as RichTable
from rich.text import Text

from sampler_cli.display.text import printable
from sampler_cli.report.layout import Table


class _Console(Console):
    def render(self, *given: Any, **options: Any) -> Iterator[Segment]:
        for piece in super().render(*given, **options):
            yield piece._replace(text=printable(piece.text))


def console() -> Console:
    # Users' text stays text, and a log file gets whole lines.
    width = None if sys.stdout.isatty() else 10_000
    return _Console(markup=False, emoji=False, highlight=False, width=width)


def print_table(
    out: Console, table: Table, text_columns: Container[int] = (0,), unbroken: Container[int] = ()
) -> None:
    """Text is set to the left and numbers to the right. A narrow terminal wraps the `unbroken` ones last."""
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, column in enumerate(table.columns):
        side: JustifyMethod = "left" if position in text_columns else "right"
        drawn.add_column(Text(column), justify=side, overflow="fold", no_wrap=position in unbroken)
    for row in table.rows:
        drawn.add_row(*map(Text, row))
    out.print(drawn)


def print_pairs(out: Console, pairs: list[tuple[Any, ...]]) -> None:
    grid = RichTable.grid(padding=(0, 2))
    for _ in pairs[0] if pairs else ():
        grid.add_column(overflow="fold")
    for pair in pairs:
        grid.add_row(*(cell if isinstance(cell, Text) else Text(cell) for cell in pair))
    for line in out.render_lines(grid, pad=False):
        out.print(
            Text.assemble(*((piece.text, piece.style or "") for piece in line)).markup.rstrip(), markup=True
        )


def screen_width() -> int:
    """The characters across the terminal, or 80 for a log file."""
    return shutil.get_terminal_size().columns
