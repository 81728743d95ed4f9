"""What `dlp allocate` does after the allocation: its files, a repair and a curve.

All that can be refused is refused before the table is read.
"""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np

from dlp.allocation import Limit, saved_run
from dlp.allocation.curves import Curve, Sweep
from dlp.allocation.export import check_model_target
from dlp.allocation.repairs import LimitRepair, movable_limits
from dlp.allocation.report import curve_section, limits_section, listing
from dlp.allocation.request import AllocationRequest, by_name
from dlp.allocation.result import NEXT, Allocation
from dlp.allocation.revisiting import keeping_the_lp
from dlp.allocation.rules import Limits
from dlp.allocation.selection import title_and_key
from dlp.allocation.tables.keys import key_text
from dlp.cli import repairing
from dlp.cli.report import ReportPage, resolved
from dlp.cli.what_if import FILES, POINTS, bound_range
from dlp.display.canvas import new_figure, render, require_matplotlib
from dlp.errors import DlpError, InputError
from dlp.formats.output import check_output, create
from dlp.model.block import Integers
from dlp.model.status import Status
from dlp.storage.redaction import redact_place

QUICK_ROWS, QUICK_LIMITS, QUICK_SECONDS = 200_000, 200, 5.0
"""With so few rows and limits, a repair is sought unasked, for at most this long."""

MOST_POINTS = 10_000
"""More than any figure can show, and so a slip of the finger."""

_PICTURES = ("png", "svg", "pdf")


@dataclass
class FollowUp:
    arguments: Namespace
    report: ReportPage | None
    sweep: Sweep | None
    result: Allocation | None = None
    repair: LimitRepair | None = None
    curve: Curve | None = None
    facts: list[tuple[str, str]] = field(default_factory=list)

    @classmethod
    def asked_for(cls, arguments: Namespace, limits: list[Limit]) -> "FollowUp":
        sweep, chosen = _sweep(arguments), repairing.chosen(arguments)
        for name in [*(chosen.keys if chosen else ()), *([sweep.name] if sweep else ())]:
            title_and_key(by_name(limits), name)
        _check_files(arguments)
        return cls(arguments, ReportPage.of_table(arguments), sweep)

    def keeping(self) -> AbstractContextManager[None]:
        """Within, the sorted table is kept if something will need it."""
        if self.sweep or self.arguments.save_model or repairing.is_asked(self.arguments):
            return keeping_the_lp(self._pinned)
        return nullcontext()

    def _pinned(self, request: AllocationRequest, limits: Limits) -> Integers:
        """The curve's rows. Keys can be checked only now that the table has been read."""
        if chosen := repairing.chosen(self.arguments):
            movable_limits(request, limits, chosen)
        return self.sweep.rows(request, limits) if self.sweep else np.empty(0, np.int64)

    def run(self, result: Allocation) -> None:
        arguments, self.result = self.arguments, result
        overwrite, stated = arguments.overwrite, result._model is not None
        goes_on = stated and result.status is not Status.INTERRUPTED
        if self._is_due("run", arguments.save_run, result._has_prices):
            result.save(arguments.save_run, overwrite=overwrite)
            self._note("run", arguments.save_run)
        if self._is_due("model", arguments.save_model, goes_on):
            result.write_model(arguments.save_model, overwrite=overwrite)
            self._note("model", arguments.save_model)
        if result.status is Status.INFEASIBLE:
            self._seek_repair(result)
        if self.sweep and goes_on:
            self.curve = result._curve(self.sweep, {"time_limit": arguments.time_limit})
        if self._is_due("plot", arguments.plot, self.curve is not None):
            self._plot(arguments.plot)
            self._note("plot", arguments.plot)
        if self._is_due("report", arguments.report, stated):
            self._write_report(result)
            self._note("report", arguments.report)

    @property
    def is_complete(self) -> bool:
        """Whether every point of a curve that was asked for is settled."""
        settled = {Status.OPTIMAL, Status.INFEASIBLE}
        return not self.sweep or (self.curve is not None and set(self.curve.statuses) <= settled)

    def fields(self) -> dict[str, object]:
        fields: dict[str, object] = {}
        if self.result is not None and self.result.conflict is not None:
            fields["conflict"] = map(_record, self.result.conflict)
        if (repair := self.repair) is not None:
            rest = {} if repair.mends else {"conflict": map(_record, repair.conflict)}
            changes = map(_record, repair.changes)
            fields["repair"] = {**repairing.describe(repair), "changes": changes, **rest}
        if self.curve is not None:
            fields["curve"] = self.curve._records()
        return fields

    def lines(self) -> Iterator[str]:
        conflict = self.result.conflict if self.result and self.arguments.conflict else None
        for part in (conflict, self.curve):
            if part is not None:
                yield ""
                yield from part._lines()

    def _is_due(self, label: str, path: str | None, possible: bool) -> bool:
        if path is not None and not possible:
            self._note(label, "not written")
        return path is not None and possible

    def _note(self, label: str, path: str) -> None:
        self.facts.append((label, redact_place(path)))

    def _seek_repair(self, result: Allocation) -> None:
        arguments = self.arguments
        if repairing.is_asked(arguments):
            choices = repairing.choices(arguments)
            self._note_repair(result.repair(**choices, time_limit=arguments.time_limit))
            return
        advice = "--repair for the least change of limits that mends it"
        allowed = np.inf if arguments.time_limit is None else arguments.time_limit
        seconds = min(QUICK_SECONDS, allowed - result.seconds)
        if result._x.size <= QUICK_ROWS and result.y.size <= QUICK_LIMITS and seconds > 0:
            try:
                found = result.repair(time_limit=seconds, progress=False)
            except DlpError:  # it was not asked for, and --repair will say what is wrong
                found = None
            if found is not None and found.mends:
                self._note_repair(found)
                advice = "--move NAME to choose which limits may change"
        listed = "" if arguments.conflict else ", or --conflict to list all that conflict"
        self.facts.append((NEXT, f"add {advice}{listed}"))

    def _note_repair(self, found: LimitRepair) -> None:
        self.repair = found
        self.facts += (("" if at else "repair", text) for at, text in enumerate(found._lines()))

    def _plot(self, path: str) -> None:
        assert self.curve is not None
        figure = new_figure(1.5)
        self.curve._draw(figure.subplots())
        with create(path, self.arguments.overwrite) as file:
            file.write(render(figure, _kind(path)))

    def _write_report(self, result: Allocation) -> None:
        assert self.report is not None
        sections = [limits_section(result)] if result.conflict is None else []
        for heading, part in (("Repair", self.repair), ("Conflict", result.conflict)):
            sections += [] if part is None else [listing(heading, part._lines())]
        sections += [] if self.curve is None else [curve_section(self.curve)]
        facts = [fact for fact in result._facts() if fact[0] not in (NEXT, "limit")]
        self.report.write_page(result, [*facts, ("table", f"{result._x.size:,} rows")], sections)


def _record(entry: Any) -> dict[str, object]:
    return {**repairing.record(entry), "key": None if entry.key is None else key_text(entry.key)}


def _sweep(arguments: Namespace) -> Sweep | None:
    if arguments.vary is None:
        for flag in ("plot", "points"):
            if getattr(arguments, flag) is not None:
                raise InputError(f"--{flag} needs a range; add such as --vary 'cost <= 1e5 to 5e5'")
        return None
    asked = bound_range(arguments.vary)
    points = POINTS if arguments.points is None else arguments.points
    if not 2 <= points <= MOST_POINTS:
        raise InputError(f"--points is {points}; give a number from 2 to {MOST_POINTS:,}")
    # In twelve digits, the steps of 0.1 are those that a person would type.
    size = max(abs(asked.first), abs(asked.last))
    digits = 12 - int(np.ceil(np.log10(size)))
    values = [
        round(value, digits) for value in np.linspace(asked.first, asked.last, points).tolist()
    ]
    lower, upper = (None if asked.relation == other else values for other in ("<=", ">="))
    return Sweep.of(asked.name, lower, upper)


def _check_files(arguments: Namespace) -> None:
    if arguments.save_run is not None:
        saved_run.check_target(arguments.save_run, arguments.overwrite)
    if arguments.save_model is not None:
        check_model_target(arguments.save_model, arguments.overwrite, arguments.storage_options)
    if (plot := arguments.plot) is not None:
        require_matplotlib("--plot")
        if _kind(plot) not in _PICTURES:
            raise InputError(f"--plot {redact_place(plot)}: end the name in .png, .svg or .pdf")
        check_output(plot, arguments.overwrite)

    own = {f"--{flag.replace('_', '-')}": getattr(arguments, flag) for flag in FILES}
    others = {"--output": arguments.output, "--checkpoint": arguments.checkpoint}
    paths = {**own, **others, "the table": arguments.table}
    places = {flag: _place(path) for flag, path in paths.items() if path is not None}
    for (inner, place), (outer, around) in permutations(places.items(), 2):
        if (inner in own or outer in own) and f"{place}/".startswith(f"{around}/"):
            raise InputError(
                f"{inner} {redact_place(paths[inner])} is within {outer} "
                f"{redact_place(paths[outer])}; give each a path of its own"
            )


def _place(path: str) -> str:
    path = path.removeprefix("file://")
    return path.rstrip("/") if "://" in path else resolved(path).as_posix()


def _kind(picture: str) -> str:
    return os.path.splitext(picture)[1][1:].lower()
