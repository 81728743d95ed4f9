"""Plain Python must give the bits of compiled code, and must soon give way to it."""

import copy
import itertools
import subprocess
import sys
from collections import defaultdict
from functools import partial

import numpy as np
import pytest

import dlp
from dlp.cli import rehearsal
from dlp.formats.keys import KeyNumbering
from dlp.kernels import matrix, pricing
from dlp.kernels.scaled import RowScaling, ScaledMatrix
from dlp.methods.ipm import kernels as interior
from dlp.model.block import Floats, SparseColumns, constant
from dlp.screening import sieve
from dlp.support import interpreter
from dlp.support.interpreter import interpret
from dlp.support.jit import KERNELS, block_kernel, interpretable, kernel
from dlp.support.structs import Struct
from tests.kernels.samples import make_sample
from tests.support.tiers import all_kernels, as_in_a_new_process

CALLS = 6
"""Of each kernel, spread over those that were seen."""

AWKWARD = np.array([np.nan, np.inf, -np.inf, 0.0, -0.0, 1e308, -1e308, 5e-324])


@interpretable
def quotient(a: float, b: float):
    return a / b, a > b


@interpretable
def first(values: Floats):
    return values[0]


def outcome(run, args):
    """What a call returns and what it leaves in its arguments, as types and bits."""
    args = copied(args)
    return bits((run(args), args))


def copied(args):
    return tuple(copy.deepcopy(each) if is_writable(each) else each for each in args)


def is_writable(value):
    if isinstance(value, Struct):
        return True
    return isinstance(value, np.ndarray) and value.flags.writeable and all(value.strides)


def bits(value):
    if isinstance(value, Struct):
        value = tuple(each for _, each in sorted(value.__reduce__()[1][1].items()))
    if isinstance(value, tuple):
        return [bits(each) for each in value]
    array = np.asarray(value)
    if array.dtype.kind == "f":
        array = np.where(np.isnan(array), np.nan, array)  # the sign of a NaN means nothing
    return type(value), array.dtype, array.shape, array.tobytes()


def spoilt(args, random):
    """With awkward numbers here and there among the floats."""

    def spoil(value):
        if not (isinstance(value, np.ndarray) and value.dtype == float):
            return value
        awkward = random.choice(AWKWARD, value.shape)
        return np.where(random.random(value.shape) < 0.2, awkward, value)

    return tuple(map(spoil, args))


def tiny_jobs():
    for title in ("model files", "LPs without an optimum", "the papers' methods"):
        rehearsal.SCENES[title]()
    for density, method in itertools.product((0.5, 1.0), ("ipm", "golikov")):
        dlp.solve(dlp.generate.boxed(None, 3, 12, density).problem, method, vertex=True)
    dlp.solve(dlp.generate.boxed(None, 12, 30, 0.3).problem, vertex=True)
    rehearsal.SCENES["rare paths"]()
    rehearsal.SCENES["modelling tools"]()
    matrix.column_magnitudes(make_sample("dense").block.matrix, np.ones(7), np.arange(3))
    random = np.random.default_rng(0)
    for layout in ("sparse", "ones", "dense"):
        block = make_sample(layout, cols=200).block
        sieve.passing(block, random.normal(size=7), 0.1, np.array([3, 50]))
    A = ScaledMatrix(
        make_sample("sparse", cols=99).block.matrix, RowScaling.of(np.ones(7)), block.c[:99]
    )
    A.add_gram(np.zeros((7, 7)), random.random(99))
    x, z, bounds = random.random(200), block.c, (block.lower, block.upper)
    pricing.attraction(x, z, *bounds)
    pricing.nonbasic(z, *bounds, 0.5)
    for seed in (0, 7, 1 << 20):
        pricing.priorities(z, random.integers(1 << 40, size=200), seed)
    state = interior.centre(x, z, *bounds, 0.1, 0.5)
    interior.recover(x, z, *bounds, 0.1, *state)
    interior.recentre(*state[1:], z, random.normal(size=(2, 200)), 0.7, 0.6, 0.1)
    dx, weights, theta = random.normal(size=200), random.uniform(1, 2, 200), random.random(200)
    reduced, least = interior.aim_duals(*state[1:], theta, dx, weights, 0.05, 0.8)
    interior.move_fully(*state[:2], dx, reduced, least, weights, 0.05)
    interior.central_point(x, z, least, *bounds, 0.1)
    KeyNumbering().has(np.array([(1 << 64) - 1, 5], np.uint64))
    for length, uniform in itertools.product((2, 6, 40), (False, True)):
        indices = np.tile(np.arange(length, dtype=np.uint16), 9)
        data = constant(0.3, indices.size) if uniform else random.normal(size=indices.size)
        A = SparseColumns(length, length * np.arange(10, dtype=np.uint32), indices, data)
        matrix.transpose_product(A, random.normal(size=length))


def calls_in(jobs, monkeypatch):
    """The arguments that each kernel gets, by its function."""

    def record(function, args):
        calls[function].append(copied(args))
        return interpret(function, args)

    calls = defaultdict(list)
    with as_in_a_new_process(seconds=np.inf), monkeypatch.context() as patch:
        patch.setattr(interpreter, "SECONDS_EACH", np.inf)
        patch.setattr(interpreter, "interpret", record)
        jobs()
    return calls


def test_every_interpretable_kernel_gives_the_bits_of_its_compiled_code(monkeypatch):
    calls, random = calls_in(tiny_jobs, monkeypatch), np.random.default_rng(0)
    promised = [each for each in all_kernels() if each.interpretable]
    assert [each.name for each in promised if each.function not in calls] == []
    for each in promised:
        seen = calls[each.function]
        trials = seen[:: -(-len(seen) // CALLS)]
        for args in trials + [spoilt(args, random) for args in trials]:
            plain = outcome(partial(interpret, each.function), args)
            assert plain == outcome(lambda args, call=each.call: call(*args), args), each.name


@pytest.mark.parametrize("method", ["ipm", "golikov"])
@pytest.mark.parametrize("density", [0.5, 1.0])
def test_a_solve_has_the_same_digits_whenever_the_switch_comes(method, density, monkeypatch):
    def solve():
        result = dlp.solve(problem, method, vertex=True)
        assert result.status == "optimal"
        return result.x.tobytes(), result.y.tobytes(), [step.objective for step in result.history]

    problem = dlp.generate.boxed(None, 4, 12, density).problem
    compiled = solve()
    monkeypatch.setattr(interpreter, "thread_time", itertools.count().__next__)  # 1 for each call
    for calls, switches in ((np.inf, False), (15, True)):
        with as_in_a_new_process(seconds=calls) as allowance:
            assert solve() == compiled
            assert allowance.numba_started == switches


@pytest.mark.parametrize("decorator", [kernel, block_kernel])
def test_scalars_come_back_as_pythons_and_division_follows_ieee_in_silence(decorator, recwarn):
    with as_in_a_new_process() as allowance:
        assert bits(decorator(quotient)(1.0, 0.0)) == bits((float("inf"), True))
    assert not allowance.numba_started
    assert not recwarn


def test_a_large_call_is_compiled_and_the_other_kernels_then_soon_follow(monkeypatch):
    monkeypatch.setattr(interpreter, "thread_time", itertools.count().__next__)
    with as_in_a_new_process(seconds=np.inf):
        block_kernel(first)(np.ones(interpreter.MOST_ENTRIES + 1))
        assert KERNELS[-1].code is not None
        other = kernel(quotient)
        other(1.0, 2.0)
        assert KERNELS[-1].code is None
        other(1.0, 2.0)
        assert KERNELS[-1].code is not None


def test_a_tiny_model_is_read_solved_and_written_without_numba(tmp_path):
    script = """if True:
        import sys, dlp.cli, dlp.support.interpreter
        dlp.support.interpreter.allowance.seconds = float("inf")  # however slow the machine
        open("a.lp", "w").write("min\\n x + 2 y\\nst\\n x + y >= 3\\n x - y <= 1\\nend")
        dlp.cli.main(["solve", "a.lp", "--vertex", "-o", "x.csv"])
        print(dlp.solve(dlp.Problem([2, 3, 7], [[1, 1, 1], [1, 3, 1]], [4, 6], 1e3)).objective)
        dlp.write("a.mps", "a.lp")
        print(dlp.solve("a.mps", "golikov").status, *sys.modules)
    """
    words = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split()
    assert words.count("optimal") == 1
    assert not {"dask", "distributed", "llvmlite", "numba", "zarr"} & set(words)
