"""Making the plan: the route that a solve takes, as a pure function of the survey and the request.

    form       the LP as it is, its dual, or with its local rows found, sorted or taken as rows
    shortcut   pivots from an earlier basis, or the network simplex method, if either applies
    presolve   in memory, in passes, or not at all
    method     the user's; or for auto, simplex, golikov or ipm
    sifting    a working set of columns, and how its first columns are chosen; or all columns
    finish     a vertex or a projection, if one was asked for
    workers    all of a cluster's, or fewer if a pass is too short to share among them

Each has one function below. `run` follows a plan, and `recover` says what happens if that fails.
"""

import math
from dataclasses import replace
from enum import Enum, auto
from typing import TypeVar

from dlp.display.text import counted
from dlp.linalg.dense import dense_bytes
from dlp.methods.golikov import Golikov
from dlp.methods.ipm import Ipm
from dlp.methods.method import Algorithm, Benders, Simplex
from dlp.model.source import COLUMN_WEIGHT
from dlp.screening.flips import MANY_FLIPS
from dlp.simplex.tuning import pivoting_capacity
from dlp.solver import sizes
from dlp.solver.glance import WIDE, Glance
from dlp.solver.plan import Finish, FirstSet, Form, Plan, Presolving, Request, Shortcut, Sifting
from dlp.solver.survey import Decomposition, Shape, Structure

NETWORK_COLUMNS = 25_000
"""With fewer, the general methods take less time than loading the network simplex method."""

NETWORK_GROUPS = 500
"""To a row. From so many, samples of the groups are quicker than the network simplex method."""

NETWORK_BYTES = 100
"""For each column: its ends, cost and pair, its place in the matrix of costs, and temporaries."""

PRESOLVE_ROWS = 500
"""With fewer rows, a whole solve takes little longer than presolve would."""

GROUP_PRESOLVE_ROWS = 200
"""With groups, presolve takes one pass, and each row that goes makes every step cheaper."""

PRESOLVE_WIDTH = 300
"""Entries and columns to a row. Sifting solves a wider LP in about the time that presolve takes."""

PRESOLVE_BYTES = 256
"""For each entry, column and row: A by rows and by columns, and a reduction's temporaries."""

SPARSE_ENTRIES = 15
"""Entries and columns to a row. With no more, a pivot as a rule touches a small part of the LP."""

UNMET_SHARE = 1 / 8
"""Of the rows. If x = 0 meets all others, the pivots are few beside the rows of a factor."""

LONG_COLUMN = 10
"""Entries. A D A' takes the square of this for each column, and a pivot at most the length."""

MANY_PIVOTING_ROWS = 2000
"""With fewer, A D A' is quick to sum and factorise, and the pivots are too quick for presolve."""

SMALL_WORK = 5 * 10**7
"""The entries that the pivots may visit in any LP. That takes about as long as ipm does on a small
one, so a lost bet doubles the time. With a vertex to find, ipm needs twice as long."""

WORK_PER_ROW = 20_000
"""They may visit so many more for each row. That is about half of what ipm takes at the least."""

DEAR_ROWS = 250
"""From so many rows, the factorisations that golikov saves make up for a narrow working set."""

SMOOTH_WIDTH = 3
"""Columns to a row from which squares let golikov finish in a few steps. With fewer, those that are
free often fail to span the rows, and each step then finds only a few more."""

SMOOTH_INEQUALITIES = 500
"""A step on squares factorises several times to learn which rows bind. With more, that is dear."""

GOLIKOV_STEPS = 60
"""On one set of columns. A golikov step costs at most half an ipm step, and ipm takes about thirty
whatever the LP. So handing over after this many at most doubles the time of the better choice."""

ITERATIVE_GOLIKOV_STEPS = 600
"""The same where no factor fits. A step of ipm then costs twenty of golikov's, or more."""

LEAST_ROUNDS = 6
"""A batch is cut down until memory has room for this many."""

MANY_GROUPS = 5
"""Groups to a row from which whole groups are sifted. Fewer are as a rule large ones."""

PIVOTED_ROWS = 5000
"""Rows. With more, a subproblem's pivots as a rule take longer than all of ipm's steps on it."""

INTERLEAVED_WIDTH = 12
"""Columns to a row from which ipm gains by pricing between its steps."""

CHEAP_NONZEROS = 400_000
"""A step on a smaller LP costs no more than a pause for pricing, so it must be `WIDE` to gain."""

INTERLEAVED_BATCHES = 500
"""Interleaving takes nearly twice the passes of rounds, which on a larger LP outweigh the steps."""

STAGE_BATCHES = 50
"""Pricing so many batches of columns takes about as long as a round on the working set."""

STAGED_BLOCKS = 8
"""With fewer blocks, the first stage of a pass would be too large a share of it."""

TASK_ENTRIES = 50_000
"""A task costs the scheduler 1 ms, in which a thread gets through so many entries. That allows for
reading them and for summing a Newton system, since too few workers cost more than too many."""

FEWEST_THREADS = 8
"""So many tasks cost the scheduler less time than a pass spends waiting for messages anyway."""


class Boxes(Enum):
    """Which of the columns are boxed."""

    FEW = auto()
    MOST = auto()
    CROWDED = auto()  # most, and too many must change bounds for passes to bring them in
    IDLE = auto()  # whatever bounds they have, squares hold most between them


def plan(structure: Structure, request: Request) -> Plan:
    """auto's plan for the simplex method has the other as its fallback."""
    request = request.with_squares() if structure.given.has_squares else request
    if _are_definitions(structure, request):
        structure = replace(structure, grouped=None)
    planned = _plan(structure, request)
    shape = _shape_in(planned.form, structure)
    if (why := _why_pivot(shape, structure.glance, planned)) is None:
        return planned
    pivoting = _plan(structure, replace(request, method=Simplex(), screening=False))
    reasons = {**pivoting.reasons, "method": why, "sifting": "the simplex method holds all columns"}
    if "form" in reasons:
        reasons["form"] = planned.reasons["form"]
    work = SMALL_WORK * (2 if request.finish is Finish.VERTEX else 1) + WORK_PER_ROW * shape.rows
    fallback = replace(planned, shortcut=Shortcut.NONE)
    return replace(pivoting, request=request, work=work, fallback=fallback, reasons=reasons)


def _are_definitions(structure: Structure, request: Request) -> bool:
    """Whether the groups that were found look like the equations t = x - w that state squares.
    Presolve takes those out altogether, if it has the room."""
    given, grouped = structure.given, structure.grouped
    if grouped is None or not given.has_squares or given.inequalities > grouped.rows:
        return False
    are_pairs = given.nonzeros - grouped.nonzeros == 2 * grouped.groups
    return are_pairs and _presolve(given, request)[0] is Presolving.IN_MEMORY


def _why_pivot(shape: Shape, glance: Glance, planned: Plan) -> str | None:
    """The reason for auto to prefer the simplex method to this plan, if there is one.

    It takes a pivot or two for each row that x = 0 fails to meet, and for each column that its cost
    pulls away from 0, but seldom more than a few for each row. A pivot costs up to one sweep.
    On a large LP that is only a bet, so the plan's work is a share of ipm's least time.
    """
    m, n = shape.rows, shape.cols
    fits = n <= pivoting_capacity(n, shape.nonzeros, planned.request.budget)
    if not (planned.request.may_pivot and fits) or shape.groups or shape.subproblems:
        return None
    if planned.shortcut is Shortcut.NETWORK:
        return None
    if sizes.is_small(shape) and (planned.sifting is None or sizes.is_narrow(shape)):
        return "the LP is small"
    if planned.request.auxiliary:  # the LP that it serves has had this bet, if it was worth one
        return None
    is_sparse = shape.nonzeros + n <= SPARSE_ENTRIES * m
    if is_sparse and not glance.pulled and shape.unmet_rows <= UNMET_SHARE * m:
        return f"the rows are short, and x = 0 is optimal but for {shape.unmet_rows:,} of them"
    # A few dense columns can fill a block, so the median must be near the mean.
    is_long = LONG_COLUMN <= glance.length <= 2 * shape.nonzeros / n
    if is_long and m >= MANY_PIVOTING_ROWS and n < WIDE * m:
        return f"columns of {glance.length:.0f} entries would make each Newton system dear"
    return None


def _plan(structure: Structure, request: Request) -> Plan:
    reasons: dict[str, str] = {}

    def noted(key: str, choice: "_Reasoned[_Choice]") -> "_Choice":
        if choice[1] is not None:
            reasons[key] = choice[1]
        return choice[0]

    form = noted("form", _form(structure, request))
    shape = _shape_in(form, structure)
    if (own := shape.subproblems) and own.linking:
        reasons["method"] = f"{own.count:,} subproblems share {own.linking:,} linking columns"
        reasons |= {} if request.finish is Finish.NONE else {"finish": "it was asked for"}
        return Plan(request, form, Shortcut.NONE, Presolving.NONE, Benders(), None, reasons=reasons)
    shortcut = noted("shortcut", _shortcut(shape, structure, request))
    presolve = noted("presolve", _presolve(shape, request))
    sifting, why = _sifting(shape, _boxes(structure, shape), request)
    method = noted("method", _method(shape, structure, sifting, request))
    noted("sifting", (sifting, why))
    if request.finish is not Finish.NONE:
        reasons["finish"] = "it was asked for"
    patience, threads = (
        _patience(shape, method, request),
        noted("workers", _threads(shape, request)),
    )
    chosen = form, shortcut, presolve, method, sifting, patience
    return Plan(request, *chosen, threads=threads, reasons=reasons)


def after_presolve(planned: Plan, shape: Shape) -> Plan:
    """The same method, with the sifting that suits what presolve has left."""
    if planned.fallback is not None:
        return replace(planned.direct(), fallback=after_presolve(planned.fallback, shape))
    first_set = planned.sifting.first_set if planned.sifting else FirstSet.SAMPLE
    placed = first_set in (FirstSet.DUALS, FirstSet.ESTIMATE, FirstSet.STEPS)
    sifting, _ = _sifting(shape, Boxes.CROWDED if placed else Boxes.FEW, planned.request)
    return replace(planned.direct(), sifting=sifting)


def without_sifting(planned: Plan, shape: Shape) -> Plan:
    """For columns that squares hold free, which make the dual function smooth."""
    method = planned.request.method or Golikov()
    patience = _patience(shape, method, planned.request)
    return replace(planned, method=method, sifting=None, patience=patience)


_Choice = TypeVar("_Choice")
_Reasoned = tuple[_Choice, str | None]
"""A choice and its reason. One that goes without saying has none."""


def _form(structure: Structure, request: Request) -> _Reasoned[Form]:
    given, grouped = structure.given, structure.grouped
    if structure.decomposed and (found := structure.decomposed.subproblems):
        return Form.SUBPROBLEMS_FOUND, _tied(found)
    if given.subproblems and (why := request.takes_no_subproblems(given.subproblems)):
        return Form.SUBPROBLEMS_AS_ROWS, why
    if given.subproblems and (why := _why_flat(given, request)):
        return Form.SUBPROBLEMS_AS_ROWS, why
    if given.subproblems and structure.scattered:
        return Form.SUBPROBLEMS_SORTED, "the subproblems' columns are interleaved"
    if structure.dual is not None and structure.private:
        linking, private = structure.dual.rows, structure.private
        return Form.DUAL, (
            f"{linking:,} columns link the {given.rows:,} rows, and each of the other {private:,} "
            "is private to one row or a few"
        )
    if structure.dual is not None:
        return Form.DUAL, f"{given.rows:,} rows far outnumber {given.cols:,} columns"
    if grouped is not None:
        return Form.GROUPS_FOUND, f"{grouped.groups:,} of {given.rows:,} rows share no column"
    if given.groups and request.takes_no_groups:
        return Form.GROUPS_AS_ROWS, f"{request.takes_no_groups} takes no groups"
    if 0 < given.groups < given.rows:
        return Form.GROUPS_AS_ROWS, "the groups are fewer than the other rows"
    if given.groups and structure.scattered:
        return Form.GROUPS_SORTED, "the groups' columns are interleaved"
    return Form.AS_GIVEN, None


def _why_flat(shape: Shape, request: Request) -> str | None:
    """Eliminating subproblems leaves a dense system in the coupling rows."""
    own = shape.subproblems
    if own is None or own.linking:
        return "the LP is small" if request.pivots_first(shape.with_local_as_rows()) else None
    if own.rows < shape.rows:
        return "the subproblems' rows are fewer than the other rows"
    if dense_bytes(shape.rows) > request.budget:
        return f"memory has no room for a dense system of the {shape.rows:,} coupling rows"
    return None


def _tied(found: Decomposition) -> str:
    ties = [counted(found.linking, "linking column")] * (found.linking > 0)
    ties += [counted(found.coupling, "coupling row")] * (found.coupling > 0)
    made = f"{found.rows:,} rows make {found.count:,} subproblems"
    return f"{made}, tied by {' and '.join(ties) or 'nothing'}"


def _shape_in(form: Form, structure: Structure) -> Shape:
    if form.is_flat:
        return structure.given.with_local_as_rows()
    return structure.decomposed or structure.dual or structure.grouped or structure.given


def _shortcut(shape: Shape, structure: Structure, request: Request) -> _Reasoned[Shortcut]:
    """Each may settle the LP. If it does not, the rest of the plan is followed."""
    if request.has_basis:
        return Shortcut.BASIS, "a small change takes only a few"
    if shape.has_squares:
        return Shortcut.NONE, None
    fits = NETWORK_COLUMNS <= shape.cols <= request.budget // NETWORK_BYTES
    sampled = shape.groups >= NETWORK_GROUPS * max(1, shape.rows) and request.screening
    if request.method is None and structure.glance.network and fits and not sampled:
        return Shortcut.NETWORK, "the columns are those of a transport problem"
    return Shortcut.NONE, None


def _presolve(shape: Shape, request: Request) -> _Reasoned[Presolving]:
    """No reduction keeps distances in x, and only those in passes heed groups."""
    method, size = request.method, shape.nonzeros + shape.cols
    allowed = method is None or (method.presolves and not method.keeps_norm)
    if shape.subproblems:
        return Presolving.NONE, None
    if shape.groups:
        if not (allowed and shape.rows >= GROUP_PRESOLVE_ROWS):
            return Presolving.NONE, None
        return Presolving.IN_PASSES, f"the groups may keep some of the {shape.rows:,} rows met"
    fewest = MANY_PIVOTING_ROWS if isinstance(method, Simplex) else PRESOLVE_ROWS
    if not (allowed and shape.rows >= fewest and 0 < size <= PRESOLVE_WIDTH * shape.rows):
        return Presolving.NONE, None
    reason = f"the {shape.rows:,} rows are many and short"
    if PRESOLVE_BYTES * (size + shape.rows) <= request.budget:
        return Presolving.IN_MEMORY, reason
    return Presolving.IN_PASSES, f"{reason}, and memory has no room for a copy"


def _boxes(structure: Structure, shape: Shape) -> Boxes:
    """The boxes that private columns give a dual are the pieces of a loss, all of which count."""
    if structure.glance.free and not shape.groups:
        return Boxes.IDLE
    if not structure.glance.boxed:
        return Boxes.FEW
    many = structure.glance.flips > MANY_FLIPS * sizes.batch_for_rounds(shape)
    return Boxes.CROWDED if many or structure.private else Boxes.MOST


def _sifting(shape: Shape, boxes: Boxes, request: Request) -> _Reasoned[Sifting | None]:
    m, n, method = shape.rows, shape.cols, request.method
    if not request.screening:
        return None, "screening is off"
    if method is not None and not method.screens:
        return None, f"{method.name} needs all columns"
    if shape.has_squares and shape.subproblems:
        return None, "no pivots solve a subproblem with squares"
    if boxes is Boxes.IDLE:
        return None, "the squares hold most columns between their bounds"
    if shape.subproblems:
        return _sifting_by_edges(shape, shape.subproblems, request)

    batch, capacity = sizes.batch_for_rounds(shape), sizes.capacity(shape, request.budget)
    ipm_batch, narrow = _ipm_batch(shape, request), n <= sizes.FEWEST_BATCHES * batch
    if narrow and not ipm_batch:
        return None, "a working set would hold most of the columns"
    batch = min(ipm_batch if narrow else max(batch, ipm_batch), capacity // LEAST_ROUNDS)
    if batch <= m:
        return None, "memory has no room for a working set"

    sample = sizes.sample_for_y(shape, capacity)
    first_set = FirstSet.ESTIMATE if sample else FirstSet.STEPS
    if shape.groups > MANY_GROUPS * m:
        reason = f"there are {shape.groups // max(1, m):,} groups to a row"
        return Sifting(first_set, batch, capacity, sample), reason
    reason = f"there are {n // max(1, m):,} columns to a row"
    if request.warm:
        first_set = FirstSet.POINT if boxes is Boxes.FEW or shape.groups else FirstSet.DUALS
        return Sifting(first_set, batch, capacity, sample), reason
    if boxes is Boxes.CROWDED and not shape.groups:
        return Sifting(first_set, batch, capacity, sample), f"{reason}, and many are on each bound"
    staged = shape.blocks >= STAGED_BLOCKS and n >= 2 * STAGE_BATCHES * batch and not shape.groups
    stage = STAGE_BATCHES * batch if staged else 0
    return Sifting(FirstSet.SAMPLE, batch, capacity, sample, min(batch, ipm_batch), stage), reason


def _sifting_by_edges(
    shape: Shape, own: Decomposition, request: Request
) -> _Reasoned[Sifting | None]:
    """Each pass solves every subproblem by the simplex method."""
    capacity = sizes.capacity(shape, request.budget)
    if own.rows > PIVOTED_ROWS * own.count:
        return None, "the subproblems are too large to solve by pivots in each pass"
    if not shape.rows:
        return Sifting(FirstSet.EDGES, 0, capacity), "no row couples the subproblems"
    if not (sample := sizes.sample_of_edges(shape, own, capacity)):
        return None, "a sample of the subproblems would be too large a part of them"
    reason = f"there are {shape.cols // shape.rows:,} columns to a coupling row"
    return Sifting(FirstSet.EDGES, sample, capacity, sample), reason


def _ipm_batch(shape: Shape, request: Request) -> int:
    """0 unless ipm may run, from a cold start, and would gain by pricing between its steps."""
    if request.warm or not (request.method is None or request.method.pauses):
        return 0
    batch = sizes.batch_for_ipm(shape)
    width = INTERLEAVED_WIDTH if shape.nonzeros >= CHEAP_NONZEROS else WIDE
    fewest = max(width * shape.rows, sizes.FEWEST_BATCHES * batch)
    return batch if fewest < shape.cols <= INTERLEAVED_BATCHES * batch else 0


def _method(
    shape: Shape, structure: Structure, sifting: Sifting | None, request: Request
) -> _Reasoned[Algorithm]:
    if request.method is not None:
        return request.method, "it was asked for"
    if shape.subproblems:
        return Ipm(), "it can eliminate the subproblems from its Newton system"
    if shape.groups and not shape.rows:
        return Golikov(), "no row couples the groups, so its first step solves each exactly"
    is_smooth = structure.glance.curved and shape.cols >= SMOOTH_WIDTH * shape.rows
    is_smooth &= shape.inequalities <= SMOOTH_INEQUALITIES
    if is_smooth and sifting is None and request.resumed_method != Ipm.name:
        return Golikov(), "the squares make the dual function smooth"
    if shape.groups:
        return Ipm(), "it takes one pass a step on many groups"
    for method in (Golikov(), Ipm()):
        if method.name == request.resumed_method:
            return method, "it found the starting point"

    in_hand = shape.cols if sifting is None else sifting.batch
    large = sifting is not None and shape.rows >= DEAR_ROWS and shape.cols >= 2 * WIDE * shape.rows
    if in_hand < WIDE * shape.rows and not large:
        return Ipm(), f"the columns in hand are fewer than {WIDE} to a row"
    if structure.glance.boxed:
        return Ipm(), "most columns are boxed, on which golikov is slow"
    if structure.glance.ties:
        return Ipm(), "the entries tie, on which golikov is slow"
    return Golikov(), f"there are at least {WIDE} columns to a row"


def _patience(shape: Shape, method: Algorithm, request: Request) -> int | None:
    """Where golikov leads, a factor is as a rule about as large as a dense one. The Newton system
    has three times the memory of the working set."""
    if request.method is not None or method.pauses:
        return None
    fits = dense_bytes(shape.rows) <= 3 * request.budget
    return GOLIKOV_STEPS if fits else ITERATIVE_GOLIKOV_STEPS


def _threads(shape: Shape, request: Request) -> _Reasoned[int | None]:
    """On t threads a pass takes entries / t + t TASK_ENTRIES, which is least where those are equal.
    The time of a pass that solves subproblems does not follow from their size."""
    entries = shape.nonzeros + COLUMN_WEIGHT * shape.cols
    threads = max(FEWEST_THREADS, math.isqrt(entries // TASK_ENTRIES))
    if not request.spares_workers or shape.subproblems or threads >= shape.blocks:
        return None, None
    return threads, f"a pass over {shape.nonzeros:,} entries is too short to share among more"
