"""The measurements of a commit: saved, printed, and compared with another's."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import geometric_mean, median

from .solving import Run, Settings, same_optimum

FIGURES = ("passes", "steps", "wall", "cpu")

HEADING = (
    f"{'':28}{'status':12}{'objective':>17}{'passes':>8}{'steps':>8}{'wall':>8}{'cpu':>8}"
    "  recoveries"
)


@dataclass(frozen=True)
class Record:
    label: str
    settings: Settings
    runs: dict[str, Run] = field(default_factory=dict)
    aside: list[str] = field(default_factory=list)  # the names among `runs` that are set aside

    def parts(self) -> Iterator[tuple[str, list[str]]]:
        """The title and the names of each part of the suite that has any runs."""
        for aside in (False, True):
            if names := [name for name in self.runs if (name in self.aside) == aside]:
                yield title(aside), names


def title(aside: bool) -> str:
    return "Set aside" if aside else "For tuning"


def save(records: list[Record], path: Path) -> None:
    path.write_text(json.dumps([asdict(record) for record in records], indent=1) + "\n")


def load(path: Path) -> list[Record]:
    return [
        Record(
            saved["label"],
            Settings(**saved["settings"]),
            {name: Run(**run) for name, run in saved["runs"].items()},
            saved["aside"],
        )
        for saved in json.loads(path.read_text())
    ]


def line(name: str, run: Run) -> str:
    objective = "-" if run.objective is None else f"{run.objective:.10g}"
    recoveries = "-" if run.recoveries is None else str(len(run.recoveries))
    if run.recoveries:
        counts = Counter(run.recoveries).items()
        recoveries += ": " + "; ".join(f"{what} (x{n})" if n > 1 else what for what, n in counts)
    return (
        f"{name:28}{run.status:12}{objective:>17}{run.passes:8}{run.steps:8}"
        f"{run.wall:8.2f}{run.cpu:8.2f}  {recoveries}{f'  [{run.fault}]' if run.fault else ''}"
    )


def summary(record: Record) -> Iterator[str]:
    for part, names in record.parts():
        runs = [record.runs[name] for name in names]
        yield (
            f"{part}, {record.label}: {sum(not run.fault for run in runs)} of {len(runs)} solved, "
            f"a median of {median(run.passes for run in runs):g} passes, "
            f"{sum(run.wall for run in runs):.1f} s in all"
        )


def changes(new: Record, old: Record) -> Iterator[str]:
    """Each change of status or of optimum."""
    for name, now in new.runs.items():
        before = old.runs.get(name, now)
        if now.status != before.status:
            yield f"{name}: {before.status} became {now.status}"
        elif not same_optimum(now.objective, before.objective):
            yield f"{name}: the optimum {before.objective:.10g} became {now.objective:.10g}"


def comparison(new: Record, old: Record) -> Iterator[str]:
    """The ratios new / old, for the cases that both solved, and then what changed."""
    for part, names in new.parts():
        yield f"\n{part}: {new.label} / {old.label}"
        yield f"{'':28}" + "".join(f"{figure:>8}" for figure in FIGURES)
        ratios = {}
        for name in names:
            if name not in old.runs:
                yield f"{name:28}not run by both"
            elif new.runs[name].fault or old.runs[name].fault:
                yield f"{name:28}not solved by both"
            else:
                ratios[name] = _ratios(new.runs[name], old.runs[name])
                yield _row(name, ratios[name])
        if ratios:
            columns = list(zip(*ratios.values(), strict=True))
            worst = "; ".join(
                f"{figure}: {list(ratios)[column.index(max(column))]}"
                for figure, column in zip(FIGURES, columns, strict=True)
                if figure in ("passes", "wall")
            )
            yield _row(f"geometric mean of {len(ratios)}", list(map(geometric_mean, columns)))
            yield _row("worst", list(map(max, columns))) + f"  ({worst})"
    yield ""
    yield from list(changes(new, old)) or ["No status and no optimum changed."]


def _ratios(new: Run, old: Run) -> list[float]:
    """A count of 0, as when presolve solves the LP, is taken as 1."""
    return [(getattr(new, figure) or 1) / (getattr(old, figure) or 1) for figure in FIGURES]


def _row(name: str, ratios: list[float]) -> str:
    return f"{name:28}" + "".join(f"{ratio:8.2f}" for ratio in ratios)
