"""The list of cases, by kind of structure, and the rule that sets a third of them aside.

In each kind every third case is set aside. Nobody tunes on those, so they show whether a gain on
the others carries over. Add a case at the end of its kind, and never reorder a kind.
"""

import csv
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import dlp

from .models import energy, engineering, finance, logistics, production, statistics
from .models.building import Random, scaled


@dataclass(frozen=True)
class Instance:
    problem: dlp.Problem | Path
    optimum: float | None = None  # if it is known without a solve


@dataclass(frozen=True, kw_only=True)
class Case:
    status: str = "optimal"
    kind: str = ""
    aside: bool = False

    @property
    def name(self) -> str:
        raise NotImplementedError

    def build(self, scale: float, seed: int, folder: Path) -> Instance:
        """The LP. If it is a store, it is written in `folder`."""
        raise NotImplementedError

    def why_left_out(self, scale: float) -> str | None:
        return None


@dataclass(frozen=True)
class Textbook(Case):
    """A model of `models/`, in memory."""

    model: Callable[[Random, float], dlp.Problem]

    @property
    def name(self) -> str:
        return self.model.__name__

    def build(self, scale: float, seed: int, folder: Path) -> Instance:
        return Instance(self.model(np.random.default_rng(seed), scale))


@dataclass(frozen=True)
class Family(Case):
    """A family of `dlp.generate`, in a store. The scale multiplies the argument named `grows`."""

    family: str
    grows: str
    arguments: Mapping[str, float] = field(hash=False)

    @property
    def name(self) -> str:
        return f"generate/{self.family}"

    def build(self, scale: float, seed: int, folder: Path) -> Instance:
        store = folder / f"{self.family}.zarr"
        size = {self.grows: scaled(self.arguments[self.grows], scale, least=2_000)}
        made = getattr(dlp.generate, self.family)(store, seed=seed, **{**self.arguments, **size})
        return Instance(store, made.objective if isinstance(made, dlp.generate.Planted) else None)


@dataclass(frozen=True)
class Public(Case):
    """An LP of the folder that DLP_CORPUS names, read into memory. `corpus.py` has its layout."""

    path: str
    slow: bool = False  # a public LP has one size, so a slow one runs only at full scale

    @property
    def name(self) -> str:
        return self.path

    def build(self, scale: float, seed: int, folder: Path) -> Instance:
        optimum = self._line_of_index()["objective"]
        problem = dlp.read(Path(os.environ["DLP_CORPUS"], f"{self.path}.mps.gz"))
        return Instance(problem, float(optimum) if optimum else None)

    def why_left_out(self, scale: float) -> str | None:
        if not os.environ.get("DLP_CORPUS"):
            return "DLP_CORPUS is not set"
        if not self._line_of_index():
            return "not in the index of DLP_CORPUS"
        if self.slow and scale < 1:
            return "run only at full scale"
        return None

    def _line_of_index(self) -> dict[str, str]:
        with Path(os.environ["DLP_CORPUS"], "index.csv").open(newline="") as index:
            lines = {f"{line['set']}/{line['name']}": line for line in csv.DictReader(index)}
        return lines.get(self.path, {})


KINDS: dict[str, list[Case]] = {
    "few rows": [
        Textbook(production.cutting),
        Textbook(statistics.reweighting),
        Textbook(statistics.basis_pursuit),
        Textbook(production.crew),
        Textbook(finance.revenue),
        Textbook(production.blending),
    ],
    "few columns": [
        Textbook(statistics.minimax),
        Textbook(engineering.value_function),
        Textbook(engineering.chebyshev_centre),
    ],
    "linking columns": [
        Textbook(finance.cvar),
        Textbook(statistics.least_deviations),
        Textbook(statistics.svm),
        Textbook(finance.index_tracking),
        Textbook(production.newsvendor),
        Textbook(engineering.radiotherapy),
    ],
    "groups": [
        Textbook(energy.charging),
        Textbook(finance.recommendations),
        Textbook(finance.ads),
        Textbook(logistics.paths),
        Textbook(production.makespan),
        Textbook(production.forestry),
    ],
    "block-angular": [
        Textbook(logistics.supply),
        Textbook(production.lot_sizing),
        Textbook(energy.batteries),
        Textbook(logistics.multicommodity),
    ],
    "two-stage": [
        Textbook(statistics.barycenter),
        Textbook(logistics.facilities),
        Textbook(energy.capacity_planning),
    ],
    "networks": [
        Textbook(logistics.transport),
        Textbook(engineering.mdp),
        Textbook(logistics.min_cost_flow),
    ],
    "no optimum": [
        Textbook(statistics.unreachable_totals, status="infeasible"),
        Textbook(finance.arbitrage, status="unbounded"),
        Textbook(statistics.inseparable, status="infeasible"),
        Textbook(energy.overloaded_feeders, status="infeasible"),
        Textbook(logistics.short_of_stock, status="infeasible"),
        Textbook(logistics.negative_cycle, status="unbounded"),
    ],
    "generated": [
        Family("golikov", "cols", {"rows": 500, "cols": 10**7}),
        Family("boxed", "cols", {"rows": 50, "cols": 400_000}),
        Family("thesis", "cols", {"rows": 200, "cols": 400_000}),
        Family("tall", "rows", {"rows": 10**6, "cols": 100}),
        Family("grid", "cols", {"rows": 900, "cols": 10**6}),
        Family("free", "cols", {"rows": 100, "cols": 200_000}),
        Family("coupons", "groups", {"groups": 500_000}),
        Family("assignment", "groups", {"groups": 100_000}),
        Family("matching", "groups", {"groups": 200_000, "m": 100}),
    ],
    "corpus": [
        Public("netlib/25fv47"),
        Public("netlib/degen3"),
        Public("netlib/80bau3b"),
        Public("netlib/greenbea"),
        Public("netlib/fit2p"),
        Public("netlib/pilot.ja"),
        Public("wide/air05"),
        Public("wide/rail507", slow=True),
        Public("wide/kl02"),
        Public("wide/nw14", slow=True),
        Public("wide/osa-30", slow=True),
        Public("wide/cvrp-X-n469-k138", slow=True),
        Public("large/ken-11"),
        Public("large/pds-10", slow=True),
        Public("large/nemsemm2", slow=True),
        Public("infeasible/klein3", status="infeasible"),
        Public("infeasible/gran", slow=True, status="infeasible"),
        Public("infeasible/cplex1", status="infeasible"),
    ],
}


def _listed() -> Iterator[Case]:
    for kind, cases in KINDS.items():
        for place, case in enumerate(cases, start=1):
            yield replace(case, kind=kind, aside=place % 3 == 0)


CASES = {case.name: case for case in _listed()}
