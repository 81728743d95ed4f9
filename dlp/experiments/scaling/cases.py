"""The sweeps, and the cases that they are made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from dlp.errors import InputError
from dlp.generate.family import check_density
from dlp.sources.arrays.checks import check_count

SWEEPS = {
    "strong": "workers",
    "weak": "workers",
    "cols": "cols",
    "rows": "rows",
    "density": "density",
    "blocks": "blocks",
}
"""Each with the field of a measurement that it varies."""

DEFAULT_FACTORS = (0.5, 1, 2, 4)
DEFAULT_BLOCKS = (2, 8, 32, 128)


@dataclass(frozen=True)
class CaseShape:
    """The arguments of `generate.golikov`."""

    rows: int
    cols: int
    density: float
    blocks: int | None
    seed: int

    def __post_init__(self) -> None:
        check_count(self.rows, "rows")
        check_count(self.cols, "cols")
        check_count(self.seed, "seed", least=0)
        check_density(self.density)
        if self.blocks is not None:
            check_count(self.blocks, "blocks")


@dataclass(frozen=True)
class Case:
    shape: CaseShape
    workers: int | None  # None: no cluster, or all of a scheduler's workers

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_count(self.workers, "workers")

    def __str__(self) -> str:
        shape = self.shape
        blocks = "" if shape.blocks is None else f", blocks {shape.blocks:,}"
        workers = "" if self.workers is None else f", workers {self.workers:,}"
        return f"{shape.rows:,} x {shape.cols:,}, density {shape.density:g}{blocks}{workers}"


def plan(
    base: Case, sweeps: Mapping[str, Sequence[float]], most_workers: int
) -> dict[str, list[Case]]:
    """The cases of each sweep. No sweeps mean all of them, and no values mean the usual ones."""
    for sweep in sweeps:
        if sweep not in SWEEPS:
            raise InputError(f"unknown sweep {sweep!r}; the sweeps are {', '.join(SWEEPS)}")
    return {
        sweep: [
            _vary(base, sweep, value)
            for value in sorted(set(sweeps.get(sweep) or _usual(base, sweep, most_workers)))
        ]
        for sweep in sweeps or SWEEPS
    }


def _usual(base: Case, sweep: str, most_workers: int) -> Sequence[float]:
    if SWEEPS[sweep] == "workers":
        return [*(1 << power for power in range(most_workers.bit_length())), most_workers]
    if sweep == "blocks":
        return DEFAULT_BLOCKS
    values = [factor * getattr(base.shape, sweep) for factor in DEFAULT_FACTORS]
    return [min(1.0, value) if sweep == "density" else max(1, int(value)) for value in values]


def _vary(base: Case, sweep: str, value: float) -> Case:
    shape = base.shape
    if sweep == "density":
        return replace(base, shape=replace(shape, density=value))
    count = check_count(value, f"a value of the sweep {sweep!r}")
    if sweep == "strong":
        return Case(shape, count)
    if sweep == "weak":
        blocks = shape.blocks and count * shape.blocks
        return Case(replace(shape, cols=count * shape.cols, blocks=blocks), count)
    return replace(base, shape=replace(shape, **{sweep: count}))
