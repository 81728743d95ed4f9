"""Whether an LP's whole columns make a first stage, and opening it in the form that shows that."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from dlp.model.options import Options
from dlp.model.source import Outline, Source
from dlp.monitoring.deadline import StoppedError
from dlp.solver.opening import Opened, formulate, in_form
from dlp.solver.plan import Form
from dlp.solver.survey import Decomposition, Sought, Survey, survey
from dlp.sources.by_rows import ByRows
from dlp.transforms.decomposition.search import LEAST_ROWS
from dlp.transforms.given import GivenLP

WHOLE_SHARE = 0.1
"""Linking columns are few. With a larger share of whole ones, no survey is made."""

SMALL_SUBPROBLEMS = 100_000
"""Entries in all. If such subproblems are also no more than the linking columns, HiGHS's cuts on
the extensive form close the gap sooner than Benders cuts do."""


def may_have_whole_stage(source: Source, options: Options) -> bool:
    """Whether plain rows make subproblems, with linking columns enough for all the whole ones."""
    outline = source.outline
    if outline.local_rows or outline.rows < LEAST_ROWS or isinstance(source, ByRows):
        return False
    if 0 < (whole := sum(_whole(source))) <= WHOLE_SHARE * outline.cols:
        with suppress(StoppedError), GivenLP.open(source, options) as given:
            return _surveyed(given, whole).subproblems is not None
    return False


@contextmanager
def opened_for_search(source: Source, options: Options, finds_stages: bool) -> Iterator[Opened]:
    """Its LP has linking columns only if no others are whole. `finds_stages` is for one that
    `may_have_whole_stage`."""
    if finds_stages:
        with (
            GivenLP.open(source, options) as given,
            in_form(given, Form.SUBPROBLEMS_FOUND, surveyed=_surveyed(given, 1)) as opened,
        ):
            outline = opened.formulation.lp.engines[0].outline
            if _is_staged(outline) and not any(e.has_integers for e in outline.extents[1:]):
                yield opened
                return
    with formulate(source, options, _form(source)) as opened:
        yield opened


def _form(source: Source) -> Form:
    outline, counts = source.outline, _whole(source)
    if not outline.linking:
        return Form.AS_GIVEN
    is_small = sum(extent.local_nonzeros for extent in outline.extents) <= SMALL_SUBPROBLEMS
    if not _is_staged(outline) or (is_small and outline.subproblems <= outline.linking_columns):
        return Form.SUBPROBLEMS_AS_ROWS
    return Form.AS_GIVEN if next(counts) and not any(counts) else Form.SUBPROBLEMS_AS_ROWS


def _is_staged(outline: Outline) -> bool:
    """Whether linking columns, and nothing else, tie the subproblems."""
    return outline.linking and all(e.subproblems and not e.nonzeros for e in outline.extents[1:])


def _whole(source: Source) -> Iterator[int]:
    """How many columns each block has marked."""
    for index in range(len(source.outline.extents)):
        yield 0 if (flags := source.integers(index)) is None else int(np.count_nonzero(flags))


def _surveyed(given: GivenLP, linking: int) -> Survey:
    def is_wanted(found: Decomposition) -> bool:
        return found.linking >= linking and not found.coupling

    sought = Sought(
        dual=False, private_columns=False, groups=True, glance=False, subproblems=is_wanted
    )
    return survey(given, sought)
