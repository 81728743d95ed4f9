"""An allocation's sections of the HTML report."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from dlp.allocation.curves import Curve
from dlp.allocation.result import Allocation
from dlp.analysis.ranges import LISTED_ROWS
from dlp.display.page import Section
from dlp.display.text import tidy


def limits_section(result: Allocation) -> Section:
    limits, use, prices = result._stated().limits, result._totals, result._prices
    if not limits.size:
        return Section("Limits", "There is none.")
    text = (
        "With fractional shares, the best total changes by a limit's price for each unit by which "
        "its bound rises."
    )
    if max(map(len, limits.rules.values())) > LISTED_ROWS:
        text += f" Of each limit, the dearest {LISTED_ROWS} keys are listed; --json has all."
    cells = []
    for span in limits.spans.values():
        for i in span.start + np.sort(np.argsort(-abs(prices[span]), kind="stable")[:LISTED_ROWS]):
            row = limits.row(i)
            cells.append((row.name, row.bounds_in_words, tidy(use[i], 8), tidy(prices[i], 6)))
    return Section("Limits", text, ("limit", "bound", "use", "price"), cells)


def curve_section(curve: Curve) -> Section:
    header, *rows = curve._cells()
    text = "Each point is a solve with that bound, and with all else as in this run."
    return Section("The best total against one limit", text, header, rows, curve._draw)


def listing(heading: str, lines: Iterator[str]) -> Section:
    """Of a repair or a conflict, whose first line says what the others are."""
    text, rows = next(lines), [(line.strip(),) for line in islice(lines, LISTED_ROWS)]
    if next(lines, None) is not None:
        rows.append(("and more, which --json lists",))
    return Section(heading, text[0].upper() + text[1:], (), rows)
