import copy
import importlib
import sys

import numpy as np
import pytest

from dlp.model.block import Floats
from dlp.support.interpreter import interpret
from dlp.support.jit import in_place, kernel
from dlp.support.structs import Struct, struct


@struct
class Stack(Struct):
    items: Floats
    is_full: bool
    count: int


@struct
class Tally(Struct):
    stack: Stack
    total: float


@kernel
@in_place
def push(tally: Tally, value: float):
    stack = tally.stack
    stack.items[stack.count] = value
    stack.count += 1
    stack.is_full = stack.count == stack.items.size
    tally.total += value


@pytest.mark.parametrize("call", [push, lambda *args: interpret(push.kernel.function, args)])
def test_a_kernel_changes_it_in_place_and_python_lets_it_grow(call):
    tally = Tally(total=0.5)
    tally.stack.reserve(1, "items")
    call(tally, 2.0)
    assert tally.stack.is_full
    tally.stack.reserve(3, "items")
    call(tally, 4.0)
    assert (tally.total, tally.stack.is_full, tally.stack.items.tolist()) == (6.5, False, [2, 4, 0])


def test_a_copy_has_arrays_of_its_own():
    tally = Tally(stack=Stack(items=np.zeros(2)))
    push(other := copy.deepcopy(tally), 1.0)
    assert (tally.stack.items.tolist(), other.stack.items.tolist()) == ([0, 0], [1, 0])


@pytest.mark.parametrize("items", [np.zeros(4)[::2], np.zeros(2, int), np.zeros((2, 2))])
def test_an_array_that_a_kernel_would_misread_is_refused(items):
    with pytest.raises(TypeError):
        Stack(items=items)


def test_a_kernel_that_promises_not_to_allocate_cannot():
    @kernel
    @in_place
    def allocating(size: int):
        return np.zeros(size).sum()

    with pytest.raises(Exception, match="zeros"):
        allocating(3)


@pytest.mark.parametrize("edited", ["FACTOR = 3\nOFFSET = 0", "FACTOR = 2\nOFFSET = 5"])
def test_the_cache_notices_a_change_in_another_file(edited, tmp_path, monkeypatch):
    head, names = "from dlp.support.jit import kernel\n", ("far_callee", "near_caller")
    callee = head + "{}\n@kernel\ndef scaled(x):\n    return FACTOR * x\n"
    caller = "from far_callee import *\n@kernel\ndef f(x):\n    return scaled(x) + OFFSET\n"
    (tmp_path / "near_caller.py").write_text(caller)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    answers = []
    for constants in ("FACTOR = 2\nOFFSET = 0", edited):
        (tmp_path / "far_callee.py").write_text(callee.format(constants))
        answers.append(importlib.import_module("near_caller").f(5))
        for name in names:
            del sys.modules[name]
    assert answers == [10, 15]
