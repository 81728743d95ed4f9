"""Collections of parts. Each test that takes a `crew` holds on threads and on workers alike."""

import functools
import operator
import time
from contextlib import ExitStack

import numpy as np
import pytest

from dlp.engine.collect import FileVector, brought_home, collect, leaving_vectors_with
from dlp.engine.launch import crew_for, launch
from dlp.engine.lp import LP
from dlp.engine.parts import PartsSource, PartsVector
from dlp.engine.parts.sums import PairwiseSum
from dlp.engine.state import EXTENT
from dlp.errors import InputError
from dlp.model.block import constant, is_constant
from dlp.model.options import Options
from dlp.monitoring.deadline import Deadline, StoppedError, phase
from tests.clusters import in_process
from tests.engine import probes
from tests.engine.probes import Bracketed

CREWS = {
    "one thread": {"threads": 1},
    "threads": {"threads": 3},
    "threads and a file": {"threads": 2, "memory_limit": 8000},
    "workers": None,
}


@pytest.fixture(scope="module", params=CREWS)
def crew(request):
    with ExitStack() as stack:
        options = CREWS[request.param] or {"client": stack.enter_context(in_process(3))}
        yield stack.enter_context(crew_for(Options(**options)))


def test_parts_are_mapped_and_zipped_in_order(crew):
    numbers = crew.parts(range(11))
    squares = numbers.map(lambda each, other, by: each * other + by, numbers, 1)
    expected = [each * each + 1 for each in range(11)]
    assert squares.gather() == list(squares.stream()) == squares.kept().gather() == expected
    assert (squares.sum(), squares.part(3), squares.select([9, 2]).gather()) == (396, 10, [82, 5])
    assert crew.parts([]).kept().gather() == list(crew.parts([]).stream()) == []


def test_the_order_of_a_sum_depends_only_on_the_number_of_parts(crew):
    assert crew.parts("abcdefg").map(Bracketed).sum() == "((((ab)(cd))(ef))g)"


@pytest.mark.parametrize("cuts", [(1, 2), (3, 4), (5, 6), (2, 5)])
def test_nor_does_it_depend_on_where_runs_are_cut(cuts):
    terms = [PairwiseSum.of(Bracketed(each), index) for index, each in enumerate("abcdefg")]
    a, b, c = (functools.reduce(operator.add, run) for run in np.split(np.array(terms), cuts))
    assert (a + (b + c)).total() == "((((ab)(cd))(ef))g)"


def test_a_fold_has_an_accumulator_for_each_thread(crew):
    runs = crew.parts(range(12)).fold(lambda: [[]], lambda a, b: a[0].append(b), operator.add)
    assert len(runs) == crew.threads
    assert [each for run in runs for each in run] == list(range(12))


def test_a_shuffle_keeps_the_order_of_the_parts(crew):
    keys = np.random.default_rng(0).choice([0, 1, 3], (7, 300))

    def deal(index):
        numbers = np.arange(300 * index, 300 * index + 300)
        for half in (slice(150), slice(150, None)):
            yield from ((key, numbers[half][keys[index, half] == key]) for key in (3, 0, 1))

    bins = crew.parts(range(7)).map(deal).shuffle(5, tally=lambda _: 1)
    found = bins.map(lambda pieces: [each for piece in pieces for each in piece]).gather()
    assert found == [np.flatnonzero(keys == key).tolist() for key in range(5)]
    assert bins.tally == 7


def test_a_part_may_become_several_or_none(crew):
    parts = crew.parts([2, 0, 3, 0]).map(lambda count: [f"{count}.{k}" for k in range(count)])
    assert parts.flattened().gather() == ["2.0", "2.1", "3.0", "3.1", "3.2"]


def test_what_is_kept_is_made_once_and_stays_compact(crew, tmp_path):
    def make(index):
        (tmp_path / str(index)).touch(exist_ok=False)
        return np.full(20_000, index), constant(2.0, 10**9)

    kept = crew.parts(range(4)).map(make).kept(tally=lambda part: [part[0][0]])
    assert kept.tally == [0, 1, 2, 3]
    assert kept.map(lambda part: part[0].sum()).sum() == 120_000
    assert is_constant(kept.part(2)[1])


def test_the_driver_can_be_the_source_of_parts(crew):
    assert crew.received(each * "a" for each in range(5)).map(len).gather() == [0, 1, 2, 3, 4]
    assert crew.sent(3, "xyz".__getitem__).gather() == ["x", "y", "z"]
    assert crew.blocks(probes.ramp(), [4, 1]).map(probes.start).sum() == [40, 10]


@pytest.mark.parametrize("run", ["sum", "kept", "gather"])
def test_the_first_part_that_fails_gives_the_error(crew, run):
    def check(index):
        time.sleep(0.05 * (index == 1))
        if index:
            raise InputError(f"part {index} is bad")
        return 0

    with pytest.raises(InputError, match=r"^part 1 is bad$"):
        getattr(crew.parts(range(4)).map(check), run)()


def test_the_deadline_ends_work_within_a_phase(crew):
    slow = crew.parts([0.02] * 3000).map(time.sleep)
    with Deadline(0.1).applied(), phase("sleeping"), pytest.raises(StoppedError, match="sleeping"):
        slow.kept()
    assert crew.parts([1, 2]).sum() == 3


def test_parts_and_passes_feed_one_another(crew):
    given = probes.ramp()
    source = PartsSource(crew.blocks(given).kept(), given.outline)
    with launch(source, crew.options) as (engine, _):
        lp = LP.of(engine)
        offsets = lp.derive(probes.tenth_of_start, EXTENT)
        x = lp.define(probes.shifted, probes.advanced(lp), offsets)
        vector = PartsVector(crew.of_pass(lp, x), range(0, 61, 10))
        assert lp.sweep(probes.summed, lp.spread(vector)) == probes.TOTAL + 180 + 150
        with leaving_vectors_with(crew):
            (collected,) = collect(lp, [(x, 60)], 0)
    expected = np.arange(60) + 3 + np.arange(60) // 10
    assert collected.shared == crew.remote
    for each in (vector, collected, brought_home(collected, 0), brought_home(collected, 999)):
        assert each.dense().tolist() == expected.tolist()
        assert each.part(7, 31).tolist() == expected[7:31].tolist()
        assert each.part(60, 60).size == 0


def test_a_file_holds_zeros_and_ones_as_bits():
    entries = np.random.default_rng(0).integers(0, 2, 1000).astype(float)
    vector = FileVector(np.split(entries, [333, 600]))
    assert vector._nbytes == 42 + 34 + 50
    for start, stop in [(0, 1000), (5, 6), (13, 601), (999, 1000)]:
        assert vector.part(start, stop).tolist() == entries[start:stop].tolist()


def test_a_few_other_values_among_zeros_and_ones_are_listed_beside_the_bits():
    entries = np.random.default_rng(0).integers(0, 2, 800).astype(float)
    entries[[0, 401, 799]] = 0.5, -2.0, 1e-9
    vector = FileVector(np.split(entries, 2))
    assert vector._nbytes == 100 + 3 * 12
    for start, stop in [(0, 800), (1, 401), (401, 402), (402, 800)]:
        assert vector.part(start, stop).tolist() == entries[start:stop].tolist()


def test_threads_keep_the_very_objects_while_they_fit():
    with crew_for(Options(threads=2, memory_limit=8 * 100_000)) as crew:
        arrays = [np.zeros(5000) for _ in range(4)]
        before = len(probes.scratch_files())
        for _ in range(2):  # the room of the first is given back
            kept = crew.parts(arrays[:2]).kept()
            assert all(kept.part(index) is arrays[index] for index in range(2))
            del kept
        kept = crew.parts(arrays).kept()
        assert len(probes.scratch_files()) == before + 1
        del kept
        assert len(probes.scratch_files()) == before


def test_threads_work_on_only_as_many_parts_as_fit():
    with crew_for(Options(threads=4)) as crew:
        parts = crew.parts(range(8)).needing(crew.memory // 2).map(abs)
        assert len(parts.fold(lambda: [0], lambda *_: None, operator.add)) == 2
