"""A `Problem` as the layers below `solve` see it."""

import sys

import numpy as np

from dlp.engine.lp import LP
from dlp.engine.threaded import ThreadedEngine
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.model.vector import DenseVector
from dlp.sources.problem import as_source
from dlp.transforms.given import GivenLP


def given_lp(problem, blocks=None, **options):
    """On threads, before its survey."""
    source = problem if isinstance(problem, Source) else as_source(problem, blocks)
    with GivenLP.open(source, Options(**{"threads": 2, **options})) as given:
        return given


def lp_of(problem, blocks=2):
    """On one thread and in memory, so that there is nothing to close."""
    return LP.of(ThreadedEngine(as_source(problem, blocks), 1, sys.maxsize))


def spread(lp, entries):
    return lp.spread(DenseVector(np.array(entries, float)))


def gather(lp, vector):
    return np.concatenate(list(lp.stream(vector)))


def notes(result):
    """All that the solver said of its decisions."""
    return " | ".join(record.note for record in result.history if record.note)
