"""From the words of a command line to a command and its arguments."""

import argparse
from collections.abc import Sequence

import dlp
from dlp.cli import (
    allocate,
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
from dlp.cli.repeats import Parser, Uses
from dlp.errors import InputError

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
    compile,
)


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
        name = command.__name__.rpartition(".")[2]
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
