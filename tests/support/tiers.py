"""Finding all kernels, and undoing for a while what earlier tests have compiled."""

import importlib.util
import pkgutil
from contextlib import contextmanager
from pathlib import Path

import pytest

import dlp
from dlp.support import interpreter
from dlp.support.jit import KERNELS


def all_kernels():
    """dlp's own, even in modules that nothing has imported yet."""
    for module in pkgutil.walk_packages(dlp.__path__, "dlp."):
        if "support.jit" in Path(importlib.util.find_spec(module.name).origin).read_text("utf-8"):
            importlib.import_module(module.name)
    return [each for each in KERNELS if each.name.startswith("dlp.")]


@contextmanager
def as_in_a_new_process(seconds=interpreter.SECONDS_IN_ALL):
    """No kernel has code yet, and so many seconds may go to interpreting them."""
    allowance = interpreter.Allowance(enabled=True, seconds=seconds)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(interpreter, "allowance", allowance)
        for each in KERNELS:
            patch.setattr(each, "code", None)
            patch.setattr(each, "interpreter", interpreter.Interpreter(each.function))
        yield allowance
