"""From a command line to its command, and from any ending to one line and an exit code."""

import argparse
import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence

import dlp
from dlp.cli import (
    allocate,
    cluster_check,
    compare,
    compile,
    convert,
    demo,
    explain,
    generate,
    info,
    scale,
    solve,
    verify,
)
from dlp.cli.printing import ExitCode, tell
from dlp.cli.repeats import Parser, Uses
from dlp.errors import DlpError, DlpWarning, InputError
from dlp.model.status import Status
from dlp.monitoring.deadline import StoppedError
from dlp.support.compiling import announcing

COMMANDS = (
    demo,
    generate,
    convert,
    info,
    solve,
    explain,
    verify,
    allocate,
    compare,
    scale,
    cluster_check,
    compile,
)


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


def build_parser() -> Parser:
    parser = Parser(
        Uses(),
        prog="dlp",
        description="Solve linear programs with very many columns.",
        epilog="Start with 'dlp demo'. 'dlp COMMAND --help' lists a command's flags.",
    )
    parser.add_argument("--version", action="version", version=f"dlp {dlp.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        name = command.__name__.rpartition(".")[2].replace("_", "-")
        own = commands.add_parser(name, help=command.SUMMARY, description=command.SUMMARY)
        own.set_defaults(run=command.run)
        command.add_arguments(own)
    return parser


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = build_parser()
    try:
        arguments = parser.parse_args(argv)
        parser.uses.check()
    except InputError as error:
        raise InputError(_without_values(str(error), argv)) from None
    return arguments


def _without_values(message: str, argv: Sequence[str]) -> str:
    """argparse quotes the words that it cannot place, and a KEY=VALUE may hold a secret."""
    for word in sorted(argv, key=len, reverse=True):
        key, _, value = word.partition("=")
        if value:
            for quoted in (word, repr(word)[1:-1]):
                message = message.replace(quoted, f"{key}=***")
    return message
