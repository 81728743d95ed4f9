import numba
import numpy as np
import pytest

from dlp.cli import rehearsal
from dlp.model.block import Floats
from dlp.support.interpreter import never_interpreting
from dlp.support.jit import KERNELS, block_kernel
from tests.support.tiers import all_kernels, as_in_a_new_process


def first(values: Floats):
    return values[0]


def test_every_kernel_is_rehearsed():
    with as_in_a_new_process(), never_interpreting():
        for scene in rehearsal.SCENES.values():
            if scene is not rehearsal.widen_indices:  # which reaches no further kernel
                scene()
        own = all_kernels()
        missed = {each.name for each in own if each.code is None}
    functions = [each.function for each in own]
    used = (f.__globals__.get(name) for f in functions for name in f.__code__.co_names)
    inlined = {each.kernel.name for each in used if hasattr(each, "kernel")}
    assert missed - inlined == set()


@pytest.fixture
def one_kernel(monkeypatch, tmp_path):
    """A rehearsal of one kernel, into an empty cache."""
    scenes = {"one": lambda: block_kernel(first)(np.ones(1, np.uint16))}
    monkeypatch.setattr(rehearsal, "SCENES", {**scenes, "wide": rehearsal.widen_indices})
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    with as_in_a_new_process():
        count = len(KERNELS)
        yield
        del KERNELS[count:]


@pytest.mark.usefixtures("one_kernel")
def test_it_fills_the_cache_for_both_widths_of_row_index(cli, tmp_path):
    ended = cli("compile --json")
    assert (ended.code, ended.json["kernels"], ended.err) == (0, 1, "1/2 one\n2/2 wide\n")
    assert ended.json["cache"].startswith(str(tmp_path / "cache"))
    assert [each[0].dtype for each in KERNELS[-1].signatures] == [numba.uint16, numba.uint32]
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


@pytest.mark.usefixtures("one_kernel")
def test_a_cache_that_cannot_be_written_is_an_error(cli, monkeypatch):
    def refuse(*_):
        raise OSError("the disk is full")

    monkeypatch.setattr("numba.core.caching.Cache.save_overload", refuse)
    assert "NUMBA_CACHE_DIR" in cli("compile --quiet").refusal
