"""The page behind `--report`."""

import os
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dlp
from dlp.cli import flags
from dlp.display.canvas import require_matplotlib
from dlp.display.page import SIGNATURE, Section, solve_page
from dlp.display.text import Facts
from dlp.errors import InputError


@dataclass(frozen=True)
class ReportPage:
    path: str
    problem: str
    overwrite: bool
    keywords: Mapping[str, Any]  # of the solve, for finding ranges

    @classmethod
    def asked_for(cls, arguments: Namespace) -> "ReportPage | None":
        """Raises now whatever would keep the page from being written after the solve."""
        if (path := arguments.report) is None:
            return None
        # The same command must be able to resume, though its first run left a page.
        resumes = arguments.checkpoint is not None and _is_report(path)
        return cls._checked(arguments, arguments.problem, arguments.overwrite or resumes)

    @classmethod
    def of_table(cls, arguments: Namespace) -> "ReportPage | None":
        """Likewise for an allocation."""
        if arguments.report is None:
            return None
        return cls._checked(arguments, arguments.table, arguments.overwrite)

    @classmethod
    def _checked(cls, arguments: Namespace, title: str, overwrite: bool) -> "ReportPage":
        from dlp.formats.output import check_output

        path = arguments.report
        require_matplotlib("--report")
        if not path.lower().endswith((".html", ".htm")):  # so it can replace no model or solution
            raise InputError(f"--report {path}: give a name that ends in .html")
        for other in filter(None, (arguments.output, arguments.checkpoint)):
            if resolved(path).is_relative_to(resolved(other)):
                raise InputError(f"--report {path} is within {other}; give it a path of its own")
        check_output(path, overwrite)
        given = flags.keywords(arguments)
        shared = {key: given[key] for key in given.keys() & {"tol", "threads", "memory_limit"}}
        return cls(path, title, overwrite, shared)

    def write(self, result: dlp.Result) -> None:
        from dlp.analysis.ranges import binding_section

        shape = "shape", f"{result.y.size:,} rows x {result._x.size:,} columns"
        optimal = result.status is dlp.Status.OPTIMAL
        sections = [binding_section(result, **self.keywords)] if optimal else []
        self.write_page(result, [*result._facts(), shape], sections)

    def write_page(self, result: dlp.Result, facts: Facts, sections: Iterable[Section]) -> None:
        from dlp.formats.output import create
        from dlp.storage.redaction import redact_place

        facts = [*facts, *_details(result.details), ("solver", f"dlp {dlp.__version__}")]
        title = redact_place(self.problem)
        page = solve_page(title, facts, result.history, result._timing, *sections)
        with create(self.path, self.overwrite) as file:
            file.write(page.encode())


def _details(details: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    from dlp.solver.plan import in_words

    for name, value in details.items():
        if name == "plan":
            yield from ((f"planned {choice}", words) for choice, words in in_words(value).items())
        elif name == "recoveries":
            yield name, ", ".join(value) or "none"
        elif name == "whole":  # the message says the rest
            yield "relaxation", _shown(value["relaxation"])
        else:
            yield name, _shown(value)


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def resolved(path: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _is_report(path: str) -> bool:
    if not (place := resolved(path)).is_file():
        return False
    with place.open("rb") as file:
        return SIGNATURE.encode() in file.read(1000)
