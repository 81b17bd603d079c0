"""Tables as text that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable
from typing import Any

from sampler_cli.data.columns import as_float


def _as_text(cell: Any) -> Any:
    """Puts an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    if (
        not isinstance(cell, str)
        or cell == "-"
        or not cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    ):
        return cell
    is_number = as_float(cell.replace(",", "")) is not None and "inf" not in cell.lower()
    return cell if is_number else f"'{cell}"


def as_csv(rows: Iterable[Iterable[Any]], delimiter: str = ",") -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    return text.getvalue()
