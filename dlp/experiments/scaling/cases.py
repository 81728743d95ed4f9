"""The sweeps, and the cases that they are made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from dlp.errors import InputError
from dlp.generate.family import check_density
from dlp.sources.arrays.checks import check_count

SIZES = ("cols", "rows", "density", "groups", "samples")
"""An LP has those of them that its subject takes."""

SWEEPS = {"strong": "workers", "weak": "workers", **{name: name for name in (*SIZES, "blocks")}}
"""Each with the field of a measurement that it varies."""

DEFAULT_FACTORS = (0.5, 1, 2, 4)
DEFAULT_BLOCKS = (2, 8, 32, 128)


@dataclass(frozen=True)
class CaseShape:
    """The arguments with which an LP is written. One that is None is left out."""

    rows: int | None = None
    cols: int | None = None
    density: float | None = None
    groups: int | None = None
    samples: int | None = None
    blocks: int | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        for name, value in self.given.items():
            if name == "density":
                check_density(value)
            else:
                check_count(value, name, least=0 if name == "seed" else 1)

    @property
    def given(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Case:
    shape: CaseShape
    workers: int | None  # None: no cluster, or all of a scheduler's workers

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_count(self.workers, "workers")

    def __str__(self) -> str:
        named = {**self.shape.given, "workers": self.workers, "seed": None}.items()
        return ", ".join(f"{name} {n:,}" for name, n in named if n is not None) or "the LP as it is"


def plan(
    base: Case, sweeps: Mapping[str, Sequence[float]], most_workers: int, grows: str | None
) -> dict[str, list[Case]]:
    """The cases of each sweep. No sweeps mean all that apply, and no values mean the usual ones.

    `grows` is the size that weak scaling multiplies by the workers, if the LP has one.
    """
    varied = {"strong", "blocks", *base.shape.given, *["weak"] * (grows in base.shape.given)}
    known = [sweep for sweep in SWEEPS if sweep in varied]
    for sweep in sweeps:
        if sweep not in known:
            fault = (
                f"this LP has no sweep {sweep!r}" if sweep in SWEEPS else f"unknown sweep {sweep!r}"
            )
            raise InputError(f"{fault}; the sweeps are {', '.join(known)}")
    return {
        sweep: [
            _vary(base, sweep, value, grows)
            for value in sorted(set(sweeps.get(sweep) or _usual(base, sweep, most_workers)))
        ]
        for sweep in sweeps or known
    }


def _usual(base: Case, sweep: str, most_workers: int) -> Sequence[float]:
    if SWEEPS[sweep] == "workers":
        return [*(1 << power for power in range(most_workers.bit_length())), most_workers]
    if sweep == "blocks":
        return DEFAULT_BLOCKS
    values = [factor * getattr(base.shape, sweep) for factor in DEFAULT_FACTORS]
    return [min(1.0, value) if sweep == "density" else max(1, int(value)) for value in values]


def _vary(base: Case, sweep: str, value: float, grows: str | None) -> Case:
    shape = base.shape
    if sweep == "density":
        return replace(base, shape=replace(shape, density=value))
    count = check_count(value, f"a value of the sweep {sweep!r}")
    if sweep == "strong":
        return Case(shape, count)
    if sweep == "weak":
        grown = {
            name: count * getattr(shape, name) for name in shape.given if name in (grows, "blocks")
        }
        return Case(replace(shape, **grown), count)
    return replace(base, shape=replace(shape, **{sweep: count}))
