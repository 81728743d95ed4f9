"""A long call into a library that cannot be interrupted, made in a process that can be ended."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from dlp.monitoring.background import POLL_SECONDS
from dlp.monitoring.deadline import heed

Value = TypeVar("Value")

_CHILD = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
function, argument = pickle.load(sys.stdin.buffer)
pickle.dump(function(argument), sys.stdout.buffer)
"""


def in_a_process(function: Callable[[Any], Value], argument: Any) -> Value:
    """For a pure function that holds the GIL. Should the process fail, the call is made here.

    `multiprocessing` would import the user's script again, or fork a process that has threads.
    """
    heed()
    with suppress(OSError, pickle.UnpicklingError), tempfile.TemporaryFile() as request:
        pickle.dump(sys.path, request)
        pickle.dump((function, argument), request)
        request.seek(0)
        if (reply := _reply_to(request)) is not None:
            value: Value = pickle.loads(reply)
            return value
    return function(argument)


def _reply_to(request: Any) -> bytes | None:
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _CHILD],
        stdin=request,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # Ctrl-C is for the caller to act on
    ) as child:
        try:
            while True:
                with suppress(subprocess.TimeoutExpired):
                    reply, _ = child.communicate(timeout=POLL_SECONDS)
                    return reply if child.returncode == 0 else None
                heed()
        finally:
            child.kill()
