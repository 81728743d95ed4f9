"""Tables 4, 5, 8 and 10 of Gill, Murray, Saunders, Tomlin and Wright, for `barrier`.

    python benchmarks/papers/barrier.py --corpus FOLDER [--large] [--entropy]

The folder, by default $DLP_CORPUS, holds index.csv and netlib/<name>.mps.gz. NZFRI and Degen1 are
not in Netlib, and are left out. The paper's tables are run to the paper's stopping rule, with
residuals on scaled data as in the paper. A last table has `dlp.solve` with its defaults, and the
exit status is 1 if any objective there is off by more than 1e-6 or owes a step to another method.
"""

import argparse
import csv
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.linalg import norm

import dlp
from dlp.engine.lp import LP
from dlp.engine.threaded import ThreadedEngine
from dlp.kernels.scaled import ScaledMatrix
from dlp.methods.method import Setting
from dlp.methods.projected_newton.barrier import Barrier
from dlp.methods.projected_newton.optimality import assess
from dlp.model.block import Floats
from dlp.solver.read_write import open_source
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm

OBJECTIVE_TOL = 1e-6
MU_MIN = 1e-6  # of section 4.6

# Iterations in phase 1 and in all, and the exponents of the two residuals.
TABLE_4 = {
    "afiro": (4, 18, -11, -8),
    "adlittle": (13, 32, -9, -9),
    "share2b": (8, 23, -8, -9),
    "share1b": (7, 33, -6, -11),
    "beaconfd": (24, 44, -5, -10),
    "israel": (10, 48, -6, -10),
    "brandy": (19, 42, -7, -11),
    "e226": (18, 43, -7, -10),
    "bandm": (20, 42, -6, -10),
    "scsd6": (1, 21, -8, -8),
}
TABLE_5 = {
    "afiro": (4, 19, -11, -8),
    "adlittle": (20, 26, -8, -9),
    "share2b": (8, 23, -8, -9),
    "share1b": (9, 35, -6, -11),
    "beaconfd": (27, 29, -5, -10),
    "israel": (10, 41, -6, -10),
    "brandy": (25, 28, -5, -11),
    "e226": (23, 37, -6, -10),
    "bandm": (26, 33, -6, -10),
    "scsd6": (1, 20, -8, -8),
}
TABLE_8 = {"degen2": (13, 26), "degen3": (11, 25)}

# Iterations to two and to three digits of the objective.
TABLE_10 = {
    "afiro": (10, 12),
    "adlittle": (22, 24),
    "share2b": (13, 15),
    "share1b": (19, 23),
    "beaconfd": (32, 37),
    "israel": (29, 34),
    "brandy": (27, 35),
    "e226": (29, 34),
    "bandm": (31, 35),
    "scsd6": (13, 15),
}


@dataclass(frozen=True)
class Model:
    path: Path
    optimum: float

    def error(self, objective: float) -> float:
        return abs(objective - self.optimum) / abs(self.optimum)


@dataclass(frozen=True)
class Run:
    phase1: int
    lsqr: int
    errors: list[float]  # of the objective, at the start and after each step
    infeasibility: float  # |b - A x| / |b|
    complementarity: float  # |D (c - A'pi)| / (|x| |pi|)

    @property
    def steps(self) -> int:
        return len(self.errors) - 1

    def steps_to(self, digits: int) -> int:
        """After which the objective never has fewer correct digits."""
        return 1 + max(k for k, error in enumerate(self.errors) if error > 10.0**-digits)


def follow(model: Model, method: Barrier) -> Run:
    """The method alone, until its own rule ends it."""
    with open_source(model.path, None, None, False) as source:
        form = StandardForm(LP.of(ThreadedEngine(source, 1, sys.maxsize)))
        errors = []
        for last in method.iterate(form, Setting(tol=OBJECTIVE_TOL, threads=1)):
            errors.append(model.error(last.objective))
        x, pi, sums = last.point.x, last.point.y, assess(form, last.point)
        products = form.sweep(_squared_products, form.A, form.columns, x, pi)
    return Run(
        int(last.details["phase1_iterations"]),
        int(last.details["lsqr_iterations"]),
        errors,
        float(norm(form.b - sums.Ax) / (norm(form.b) or form.primal_size)),
        float(np.sqrt(products / sums.squares) / norm(pi)),
    )


def _squared_products(A: ScaledMatrix, columns: ScaledColumns, x: Floats, pi: Floats) -> float:
    distances = np.minimum(x - columns.lower, columns.upper - x)
    return float(norm(distances * (columns.c - A.transposed_times(pi)))) ** 2


def compare(
    title: str, published: dict[str, tuple[int, ...]], models: dict[str, Model], method: Barrier
) -> dict[str, Run]:
    print_heading(
        f"{title} The paper's figures are in brackets.",
        "LP", "Phase 1", "Total", "LSQR iterations a step", "Objective error",
        "Infeasibility", "Complementarity",
    )  # fmt: skip
    runs = {}
    for name in filter(models.__contains__, published):
        run = runs[name] = follow(models[name], method)
        phase1, total, *exponents = published[name]
        theirs = [f" (1e{exponent:03})" for exponent in exponents] or ["", ""]
        print_row(
            name, f"{run.phase1} ({phase1})", f"{run.steps} ({total})",
            f"{run.lsqr / run.steps:.1f}", f"{run.errors[-1]:.0e}",
            f"{run.infeasibility:.0e}{theirs[0]}", f"{run.complementarity:.0e}{theirs[1]}",
        )  # fmt: skip
    return runs


def solve_all(title: str, models: dict[str, Model], **keywords: bool) -> list[str]:
    """Returns the LPs that were missed."""
    print_heading(
        title, "LP", "Status", "Iterations", "Passes", "Objective error", "Worst residual"
    )
    missed = []
    for name, model in models.items():
        result = dlp.solve(model.path, "barrier", screening=False, threads=1, **keywords)
        error = model.error(result.objective)
        print_row(
            name, result.status, result.iterations, result.passes,
            f"{error:.0e}", f"{result.residuals.worst:.0e}",
        )  # fmt: skip
        alone = all(record.method == "barrier" for record in result.history)
        if not (alone and error <= OBJECTIVE_TOL):
            missed.append(name)
    return missed


def print_heading(title: str, *headings: str) -> None:
    print(f"\n{title}\n")
    print_row(*headings)
    print_row(*["---"] * len(headings))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--corpus", type=Path, default=os.environ.get("DLP_CORPUS"))
    parser.add_argument("--large", action="store_true", help="degen3 as well")
    parser.add_argument("--entropy", action="store_true", help="section 6.3's variant as well")
    options = parser.parse_args(arguments)
    if options.corpus is None:
        parser.error("give the folder of public LPs as --corpus or as DLP_CORPUS")
    with open(options.corpus / "index.csv", newline="") as index:
        optima = {line["name"]: line["objective"] for line in csv.DictReader(index)}
    models = {
        name: Model(options.corpus / "netlib" / f"{name}.mps.gz", float(optima[name]))
        for name in (*TABLE_4, *TABLE_8)
        if options.large or name != "degen3"
    }

    runs = compare("Table 4: two phases.", TABLE_4, models, Barrier(mu_min=MU_MIN))
    compare("Table 5: composite objective.", TABLE_5, models, Barrier(mu_min=MU_MIN, omega=0.1))
    compare("Table 8: degenerate LPs.", TABLE_8, models, Barrier(mu_min=MU_MIN))
    print_heading("Table 10: iterations to a few digits.", "LP", "Two digits", "Three digits")
    for name, (two, three) in TABLE_10.items():
        print_row(name, f"{runs[name].steps_to(2)} ({two})", f"{runs[name].steps_to(3)} ({three})")
    if options.entropy:
        ten = {name: models[name] for name in TABLE_4}
        solve_all("With `entropy=True`, which the paper did not run.", ten, entropy=True)

    missed = solve_all('`dlp.solve(lp, "barrier")`, to the default tolerance.', models)
    print(f"\nObjectives off by more than {OBJECTIVE_TOL:g}: {', '.join(missed) or 'none'}.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
