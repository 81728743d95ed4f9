"""Running a command, and ending with one line and an exit code whatever becomes of it."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence

from dlp.cli.exit_code import ExitCode
from dlp.cli.parser import parse
from dlp.cli.printing import tell
from dlp.errors import DlpError, DlpWarning
from dlp.model.status import Status
from dlp.monitoring.deadline import StoppedError
from dlp.support.compiling import announcing


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, by default the process's own, and return the exit code."""
    try:
        return _run_guarded(sys.argv[1:] if argv is None else argv)
    except BrokenPipeError:
        return ExitCode.CLOSED_PIPE
    finally:
        _discard_unwritable_output()
        if argv is None:  # the process is ending, and need not search all it imported for garbage
            atexit.register(gc.freeze)


def _run_guarded(argv: Sequence[str]) -> ExitCode:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", DlpWarning)
            warnings.showwarning = _show_warning
            arguments = parse(argv)
            with announcing(getattr(arguments, "progress", True)):
                return arguments.run(arguments)
    except BrokenPipeError:
        raise
    except StoppedError as stop:
        tell(f"dlp: {stop}")
        return ExitCode.ABORTED if stop.status is Status.INTERRUPTED else ExitCode.NOT_SOLVED
    except (DlpError, OSError) as error:
        tell(f"dlp: error: {error}")
    except MemoryError:
        tell("dlp: error: out of memory; give a lower --memory-limit, or use a larger machine")
    except KeyboardInterrupt:
        tell("dlp: interrupted")
        return ExitCode.ABORTED
    return ExitCode.BAD_INPUT


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    tell(f"dlp: warning: {message}")


def _discard_unwritable_output() -> None:
    """Otherwise Python would try again as it exits, and complain."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
