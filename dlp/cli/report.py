"""The page behind `dlp solve --report`."""

import os
from argparse import Namespace
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dlp
from dlp.cli import flags
from dlp.display.canvas import require_matplotlib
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
        from dlp.formats.output import check_output

        require_matplotlib("--report")
        if not path.lower().endswith((".html", ".htm")):  # so it can replace no model or solution
            raise InputError(f"--report {path}: give a name that ends in .html")
        for other in filter(None, (arguments.output, arguments.checkpoint)):
            if _resolved(path).is_relative_to(_resolved(other)):
                raise InputError(f"--report {path} is within {other}; give it a path of its own")
        # The same command must be able to resume, though its first run left a page.
        overwrite = arguments.overwrite or (arguments.checkpoint is not None and _is_report(path))
        check_output(path, overwrite)
        given = flags.keywords(arguments)
        shared = {key: given[key] for key in given.keys() & {"tol", "threads", "memory_limit"}}
        return cls(path, arguments.problem, overwrite, shared)

    def write(self, result: dlp.Result) -> None:
        from dlp.analysis.ranges import binding_section
        from dlp.display.page import solve_page
        from dlp.formats.output import create
        from dlp.storage.redaction import redact_place

        title = redact_place(self.problem)
        facts = [
            *result._facts(),
            ("shape", f"{result.y.size:,} rows x {result._x.size:,} columns"),
            *_details(result.details),
            ("solver", f"dlp {dlp.__version__}"),
        ]
        optimal = result.status is dlp.Status.OPTIMAL
        binding = binding_section(result, **self.keywords) if optimal else None
        page = solve_page(title, facts, result.history, result._timing, binding)
        with create(self.path, self.overwrite) as file:
            file.write(page.encode())


def _details(details: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    from dlp.solver.plan import in_words

    for name, value in details.items():
        if name == "plan":
            yield from ((f"planned {choice}", words) for choice, words in in_words(value).items())
        elif name == "recoveries":
            yield name, ", ".join(value) or "none"
        else:
            yield name, _shown(value)


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _resolved(path: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _is_report(path: str) -> bool:
    from dlp.display.page import SIGNATURE

    if not (place := _resolved(path)).is_file():
        return False
    with place.open("rb") as file:
        return SIGNATURE.encode() in file.read(1000)
