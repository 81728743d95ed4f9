"""Finding all kernels, and undoing for a while what earlier tests have compiled."""

import importlib
import pkgutil
from contextlib import contextmanager

import pytest

from dlp.kernels import interpreter
from dlp.kernels.jit import KERNELS


def all_kernels():
    """dlp's own, even in modules that nothing has imported yet."""
    for package in map(importlib.import_module, ("dlp.kernels", "dlp.formats")):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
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
