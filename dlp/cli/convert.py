"""`dlp convert`."""

from argparse import ArgumentParser, Namespace

import dlp
from dlp.cli import flags
from dlp.cli.printing import ExitCode, line, summarise

SUMMARY = "convert between model files and stores"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="an MPS, LP or SMPS file, or a store")
    parser.add_argument(
        "path",
        metavar="TARGET",
        help="an MPS file if .mps or .qps, perhaps with .gz, .bz2 or .xz; else a store",
    )
    flags.add_sample(parser)
    flags.add_new_store(parser)
    flags.add_resources(parser)
    flags.add_storage_options(parser)
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    dlp.write(**flags.keywords(arguments))
    summarise({"path": arguments.path}, [line("written", arguments.path)], arguments.json)
    return ExitCode.SUCCESS
