"""The part of a report that says what limits the optimum."""

from typing import Any

from dlp.analysis.inquiry import inquire
from dlp.analysis.ranges import HEADINGS, binding_rows
from dlp.display.page import Section
from dlp.errors import DlpError
from dlp.results.result import Result

LISTED_ROWS = 200
"""Of more binding rows, the page lists those of the largest price."""

LEAST_SECONDS = 10.0
"""A report may spend as long on a basis and its ranges as the solve took, or else this long."""


def binding_section(result: Result, **keywords: Any) -> Section:
    """Of an optimal result. A page is written even if there are no ranges to be had."""
    heading, limit = "Binding rows", max(LEAST_SECONDS, result.seconds)
    try:
        with inquire(result._origin.source, {**keywords, "time_limit": limit}) as inquiry:
            rows = binding_rows(inquiry, result)
    except DlpError as error:
        return Section(heading, f"They are left out: {error}. 'dlp explain' has no time limit.")
    if not rows:
        return Section(heading, "No row is binding.")
    text = (
        "The objective changes by a row's price for each unit by which its bound rises, "
        "as long as that bound alone changes and stays within the range."
    )
    if len(rows) > LISTED_ROWS:
        text += f" These are the dearest {LISTED_ROWS} of {len(rows):,}; 'dlp explain' lists all."
        rows = sorted(rows, key=lambda row: -abs(row.price))[:LISTED_ROWS]
    return Section(heading, text, HEADINGS, [row.cells() for row in rows])
