"""The command line. docs/cli.md is its reference.

A command is a module with `SUMMARY`, `add_arguments(parser)` and `run(arguments)`, listed in
`program.COMMANDS`. It imports the solver only inside `run`, so that help is instant.
"""

from dlp.cli.program import main

__all__ = ["main"]
