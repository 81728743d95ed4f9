"""The cards of an MPS file that hold Q, of which the objective gains x'Qx / 2.

QUADOBJ and QSECTION list one triangle of Q, and QMATRIX both. On the diagonal they agree.
"""

import numpy as np

from dlp.formats.keys import keys_of, same_keys
from dlp.formats.mps.cards import Cards
from dlp.formats.spans import Spans
from dlp.model.block import Floats, Integers

_SHAPE = "a column's name and one or two pairs of a column and a value"


def diagonal_entries(cards: Cards) -> tuple[Spans, Integers, Floats]:
    """The column, line and value of each. Any other entry must be 0."""
    cards.require(((cards.counts == 3) | (cards.counts == 5)) & (cards.field(0).sizes > 0), _SHAPE)
    owners = np.repeat(np.arange(len(cards)), cards.counts // 2)
    positions = np.ones(owners.size, np.int64)
    positions[1:] += 2 * (owners[1:] == owners[:-1])
    firsts, seconds = cards.field(0, owners), cards.field(positions, owners)
    values, lines = cards.numbers(cards.field(positions + 1, owners), owners), cards.lines[owners]
    diagonal = same_keys(keys_of(firsts), keys_of(seconds))
    for at in np.flatnonzero(~diagonal & (values != 0))[:1]:
        raise cards.report.not_separable(lines[at], firsts.string(at), seconds.string(at))
    return firsts.select(diagonal), lines[diagonal], values[diagonal]
