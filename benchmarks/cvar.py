"""A portfolio of least CVaR, as plain rows, each figure a ratio of times within this run.

    python benchmarks/cvar.py peers        50,000 scenarios, beside Clarabel, PIQP and HiGHS
    python benchmarks/cvar.py regression   10^6 scenarios, within 3 times a quantile regression

It needs the extra `bench`. Every run has a fresh process. A peer counts at the quickest of its
settings that reaches dlp's optimum, and a setting is cut off once it has lost to an earlier one.
A peer's time includes its own setup, in which it scales and orders the matrix, but not the change
to its form of the arrays. dlp has its default settings, after one untimed solve.
The exit status is 1 if a target is missed, or if the optima disagree.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from comparison.model import Model
from measuring import Table, fresh, median_time, timed_apart, times

SCENARIOS = {"peers": 50_000, "regression": 10**6}
TAIL = 0.05
LARGEST_WEIGHT = 0.1
MOST_REGRESSIONS = 3.0

AGREEMENT = 1e-7
"""Of two optima, relative to 1 + their size: ten times the tolerance of every solver here."""

Solve = Callable[[], tuple[bool, Any]]
"""It gives whether the solver claims an optimum, and its x."""


@dataclass(frozen=True)
class Run:
    seconds: float
    solved: bool
    risk: float  # of its weights, from the scenarios themselves


def draw_returns(args: argparse.Namespace) -> Any:
    """From a market, six sectors and each asset's own news, all with fat tails."""
    random, scenarios, assets = np.random.default_rng(args.seed), args.scenarios, args.assets
    returns = 0.008 * random.standard_t(5, (scenarios, assets)) + random.uniform(0, 1e-3, assets)
    returns += 0.006 * random.standard_t(4, (scenarios, 1)) * random.uniform(0.5, 1.5, assets)
    return returns + 0.004 * random.standard_t(4, (scenarios, 6))[:, np.arange(assets) % 6]


def as_lp(R: Any) -> Model:
    """min t + sum(u) / (TAIL S)  s.t.  R w + t + u >= 0,  sum(w) = 1,  mean(R) w >= its median.

    The columns are u, t and then w, since PIQP's multistage solver wants the dense ones last.
    """
    (S, n), mean = R.shape, R.mean(axis=0)
    rows = [sp.eye_array(S), np.ones((S, 1)), R], [None, None, np.vstack((np.ones(n), mean))]
    return Model(
        A=sp.block_array(rows, format="csc"),
        c=np.r_[np.full(S, 1 / (TAIL * S)), 1, np.zeros(n)],
        row_lower=np.r_[np.zeros(S), 1, np.median(mean)],
        row_upper=np.r_[np.full(S, np.inf), 1, np.inf],
        lower=np.r_[np.zeros(S), -np.inf, np.zeros(n)],
        upper=np.r_[np.full(S + 1, np.inf), np.full(n, max(LARGEST_WEIGHT, 2 / n))],
        offset=0.0,
    )


def risk_of(R: Any, x: Any) -> float:
    losses = -R @ np.asarray(x)[-R.shape[1] :]
    at_risk = np.quantile(losses, 1 - TAIL, method="inverted_cdf")
    return float(at_risk + np.maximum(losses - at_risk, 0).mean() / TAIL)


def clarabel_on(lp: Model, **options: Any) -> Solve:
    import clarabel

    A, units = lp.A.tocsr(), sp.eye_array(lp.c.size, format="csr")
    equal = lp.row_lower == lp.row_upper
    above, floors, caps = ~equal, np.isfinite(lp.lower), np.isfinite(lp.upper)
    G = sp.csc_matrix(sp.vstack((A[equal], -A[above], -units[floors], units[caps])))
    h = np.r_[lp.row_lower[equal], -lp.row_lower[above], -lp.lower[floors], lp.upper[caps]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(h.size - equal.sum())]
    P, settings = sp.csc_matrix(units.shape), clarabel.DefaultSettings()
    for name, value in {"verbose": False, **options}.items():
        setattr(settings, name, value)

    def solve() -> tuple[bool, Any]:
        found = clarabel.DefaultSolver(P, lp.c, G, h, cones, settings).solve()
        return found.status == clarabel.SolverStatus.Solved, found.x

    return solve


def piqp_on(lp: Model, kkt_solver: str) -> Solve:
    import piqp

    A, equal = lp.A.tocsr(), lp.row_lower == lp.row_upper
    equations = sp.csc_matrix(A[equal]), lp.row_lower[equal]
    others = sp.csc_matrix(A[~equal]), lp.row_lower[~equal], lp.row_upper[~equal]
    P, solver = sp.csc_matrix((lp.c.size, lp.c.size)), piqp.SparseSolver()
    solver.settings.kkt_solver = getattr(piqp.KKTSolver, kkt_solver)

    def solve() -> tuple[bool, Any]:
        solver.setup(P, lp.c, *equations, *others, lp.lower, lp.upper)
        return solver.solve() == piqp.PIQP_SOLVED, solver.result.x

    return solve


def highs_on(lp: Model, **options: Any) -> Solve:
    from comparison import highs

    solver = highs.holding(lp, **options)

    def solve() -> tuple[bool, Any]:
        solver.run()
        return highs.status(solver) == "optimal", solver.getSolution().col_value

    return solve


_INTERIOR = {"run_crossover": "off", "presolve": "off"}
_SIMPLEX = {"solver": "simplex", "presolve": "off"}
PEERS: dict[str, dict[str, Callable[[Model], Solve]]] = {
    "Clarabel": {
        "default": clarabel_on,
        **{
            f"{method}, {'' if refined else 'un'}refined": partial(
                clarabel_on, direct_solve_method=method, iterative_refinement_enable=refined
            )
            for refined in (False, True)
            for method in ("qdldl", "faer")
        },
    },
    "PIQP": {
        name: partial(piqp_on, kkt_solver=f"sparse_{name}")
        for name in ("ldlt", "ldlt_ineq_cond", "multistage")
    },
    "HiGHS": {
        "interior point": partial(highs_on, solver="ipx", **_INTERIOR),
        "interior point, dualised": partial(
            highs_on, solver="ipx", ipx_dualize_strategy=1, **_INTERIOR
        ),
        "HiPO": partial(highs_on, solver="hipo", **_INTERIOR),
        "dual simplex": partial(highs_on, **_SIMPLEX),
        "dual simplex, dualised": partial(highs_on, simplex_dualize_strategy=1, **_SIMPLEX),
        "default": highs_on,
    },
}


def _prepared(set_up: Callable[[Model], Solve], args: argparse.Namespace) -> Solve:
    return set_up(as_lp(draw_returns(args)))


def run_peer(set_up: Callable[[Model], Solve], args: argparse.Namespace, limit: float) -> Run | str:
    """Or else why there is no run."""
    if isinstance(run := timed_apart(partial(_prepared, set_up, args), limit), str):
        return run
    seconds, (solved, x) = run
    return Run(seconds, solved, risk_of(draw_returns(args), x))


def run_dlp(args: argparse.Namespace) -> tuple[Run, int]:
    """And its passes. Its time includes the checks that `Problem` makes, as a fit's does."""
    import dlp

    lp = as_lp(R := draw_returns(args))
    arrays = lp.c, lp.A, lp.row_lower, lp.row_upper, lp.lower, lp.upper
    seconds, result = median_time(lambda: dlp.solve(dlp.Problem(*arrays)), args.repeats)
    risk = risk_of(R, result.x)
    solved = result.status == "optimal" and agree(risk, result.objective)
    return Run(seconds, solved, risk), result.passes


def time_regression(args: argparse.Namespace) -> float:
    """Of a median regression whose features are the returns."""
    import dlp

    X, random = draw_returns(args), np.random.default_rng(args.seed + 1)
    y = X @ np.linspace(-1, 1, args.assets) + 0.01 * random.standard_t(3, args.scenarios)
    return median_time(lambda: dlp.QuantileRegressor(alpha=0).fit(X, y), args.repeats)[0]


def agree(first: float, second: float) -> bool:
    return abs(first - second) <= AGREEMENT * (1 + abs(first))


def beside_peers(ours: Run, args: argparse.Namespace, table: Table) -> None:
    for peer, settings in PEERS.items():
        quickest, claims, cut_off = None, 0, False
        for name, set_up in settings.items():
            run = run_peer(set_up, args, quickest or args.time_limit)
            if isinstance(run, str):
                cut_off |= run != "failed"
                table.note(f"  {peer}, {name}", run)
                continue
            verdict = f"CVaR {run.risk - ours.risk:+.1e} from dlp's" if run.solved else "unsolved"
            table.note(f"  {peer}, {name}", f"{run.seconds:.2f} s, {verdict}")
            claims += run.solved
            if run.solved and agree(ours.risk, run.risk):
                quickest = min(run.seconds, quickest or run.seconds)
        if quickest is None and cut_off and not claims:
            table.note(f"{peer} / dlp", f"over {times(args.time_limit / ours.seconds)}")
        else:
            ratio = times(quickest / ours.seconds) if quickest else "none"
            table.check(f"{peer} / dlp", ratio, "same optimum", quickest is not None)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("case", nargs="?", choices=SCENARIOS, default="peers")
    add("--scenarios", type=int, help="if not the case's own number")
    add("--assets", type=int, default=50, help="default: %(default)s")
    add("--repeats", type=int, default=3, help="of dlp's solve and fit; the median counts")
    add("--time-limit", type=float, default=120.0, metavar="S", help="for a peer; default: 120")
    add("--seed", type=int, default=0)
    args, table = parser.parse_args(), Table()
    args.scenarios = args.scenarios or SCENARIOS[args.case]

    ours, passes = fresh(run_dlp, args)
    table.note("scenarios x assets", f"{args.scenarios:,} x {args.assets}")
    table.note("dlp", f"{ours.seconds:.3f} s, {passes} passes")
    table.check("its CVaR", f"{ours.risk:.10f}", "optimal", ours.solved)
    if args.case == "peers":
        beside_peers(ours, args, table)
    else:
        seconds = fresh(time_regression, args)
        table.note("QuantileRegressor", f"{seconds:.3f} s")
        table.at_most("CVaR / regression", ours.seconds / seconds, MOST_REGRESSIONS, times)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
