"""The comparisons. Each yields its entries, and its findings beside their targets."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import dlp
from comparison import cases, micro
from comparison.cases import Generated
from comparison.race import CUT_OFF, OPTIMAL, Entry, Race, Rules, best
from comparison.report import MET, MISSED, NO_TARGET, UNDECIDED, Finding, duration, significant
from comparison.solvers import (
    COLUMN_GENERATION,
    DLP_ARRAYS,
    DLP_LIMITED,
    DLP_STORE,
    HIGHS,
    HIGHS_INTERIOR,
    PDLP,
    Contestant,
)
from dlp.model.source import BLOCK_NONZEROS

MARGIN = 1.05
"""A peer runs for this much longer than it takes to decide a target."""

DECIDED = 10
"""Where a mean is the target, a peer that takes so many times as long has shown enough."""

GENERAL_SOLVERS = (*HIGHS[:4], PDLP)

ALLOCATION_GROUPS = 100_000

SMALL_OR_SQUARE = ("wide/air03", "wide/khb05250", "netlib/25fv47", "netlib/stocfor2")

Output = Iterator[Entry | Finding]


@dataclass(frozen=True)
class Bench:
    rules: Rules
    threads: int
    stores: Path
    corpus: Path | None
    seed: int
    tiny: bool
    exhaustive: bool

    def sized(self, case: Generated) -> Generated:
        return case.tiny() if self.tiny else case

    def race(self, case: Generated | Path) -> AbstractContextManager[Race]:
        if isinstance(case, Path):
            return cases.race_on(case.name.partition(".")[0], case, self.rules, self.threads)
        case = self.sized(case)
        store = case.store(self.stores, self.seed)
        return cases.race_on(case.title, store, self.rules, self.threads)

    def patience(self, ours: Entry, ratio: float) -> float:
        return math.inf if self.exhaustive else MARGIN * ratio * ours.seconds


def generated(bench: Bench) -> Output:
    for case in (cases.G500, cases.G1000):
        with bench.race(case) as race:
            yield from (ours := _ours(race, DLP_STORE, DLP_ARRAYS))
            yield from _against(bench, race, ours[0], GENERAL_SOLVERS, 50)
            yield from _against(bench, race, ours[0], [COLUMN_GENERATION], 10, binding=False)


def big(bench: Bench) -> Output:
    with bench.race(cases.BIG) as race:
        yield from (ours := _ours(race, DLP_STORE, DLP_ARRAYS))
        yield from _against(bench, race, ours[0], [COLUMN_GENERATION], 20)
        product = micro.transpose_product_seconds(race.model)
    for entry in ours:
        ratio, work = entry.seconds / product, f"{entry.case} {entry.configuration}"
        figure = f"{ratio:.1f} times ({duration(entry)}, {significant(product)} s)"
        met = _verdict(entry.exact and ratio <= 3)
        yield Finding(f"{work}, against SciPy's `A.T @ p`", figure, "at most 3 times", met)
    met = _verdict(ours[0].exact and ours[0].passes <= 3)
    yield Finding(f"{ours[0].case}, passes", str(ours[0].passes), "at most 3", met)


def degenerate(bench: Bench) -> Output:
    with bench.race(cases.DEGENERATE) as race:
        yield from (ours := _ours(race, DLP_STORE, DLP_ARRAYS))
        yield from _against(bench, race, ours[0], (COLUMN_GENERATION, *GENERAL_SOLVERS), 10)


def real(bench: Bench) -> Output:
    paths = cases.wide_models(bench.corpus)
    if bench.tiny:
        paths = sorted(paths, key=lambda path: path.stat().st_size)[:1]
    ratios, bounded = {}, False
    for path in paths:
        with bench.race(path) as race:
            yield from (ours := _ours(race, DLP_ARRAYS, DLP_STORE))
            yield from (theirs := race.run_peers(HIGHS, math.inf))
        yield _speed_up(ours[0], peer := best(theirs), "HiGHS")
        ratios[race.case] = _ratio(ours[0], peer)
        bounded |= peer is not None and peer.status == CUT_OFF
    slowest = min(ratios, key=ratios.__getitem__)
    mean = statistics.geometric_mean(ratios.values()) if all(ratios.values()) else 0.0
    work = f"{len(ratios)} real wide LPs against HiGHS"
    figure = f"{'over ' * bounded}{mean:.2f} times as fast"
    yield Finding(f"{work}, geometric mean", figure, "at least 5", _verdict(mean >= 5, bounded))
    figure = f"{ratios[slowest]:.2f} times as fast ({slowest})"
    yield Finding(f"{work}, the worst", figure, "at least 0.8", _verdict(ratios[slowest] >= 0.8))


def large(bench: Bench) -> Output:
    """Real LPs with many rows. A peer is cut off at `DECIDED` times dlp's time."""
    paths = cases.large_models(bench.corpus)
    if bench.tiny:
        paths = sorted(paths, key=lambda path: path.stat().st_size)[:1]
    results: list[tuple[Entry, Entry | None, Entry | None]] = []
    for path in paths:
        with bench.race(path) as race:
            yield (ours := race.run(DLP_LIMITED))
            # On these LPs presolve as a rule wins, and so sets the time to beat.
            limit = bench.patience(ours, DECIDED)
            yield from (interior := race.run_peers(HIGHS_INTERIOR[::-1], limit))
            limit = min([limit, *(each.seconds for each in interior if each.status == OPTIMAL)])
            simplex = [each for each in HIGHS[3::-1] + HIGHS[4:] if each not in HIGHS_INTERIOR]
            yield from (others := race.run_peers(simplex, limit))
        results.append((ours, best(interior + others), best(interior)))
        yield _speed_up(ours, results[-1][1], "HiGHS")
    work, solved = f"{len(paths)} real LPs with many rows", sum(row[0].exact for row in results)
    yield Finding(work, f"{solved} optimal", "all", _verdict(solved == len(paths)))
    for place, name, target in ((1, "HiGHS", 1.2), (2, "its interior point method", 1)):
        ratios = [_ratio(row[0], row[place]) for row in results]
        bounded = any(row[place] and row[place].status == CUT_OFF for row in results)
        mean = statistics.geometric_mean(ratios) if all(ratios) else 0.0
        yield Finding(
            f"{work} against {name}, geometric mean",
            f"{'over ' * bounded}{mean:.2f} times as fast",
            f"at least {target}",
            _verdict(mean >= target, bounded),
        )


def allocation(bench: Bench) -> Output:
    """Every solver gets plain rows, and every peer runs until it has lost to the best."""
    ratios, groups = [], ALLOCATION_GROUPS // (20 if bench.tiny else 1)
    for family in ("coupons", "assignment", "matching"):
        if not (store := bench.stores / f"{family}-{groups}-seed{bench.seed}.zarr").exists():
            getattr(dlp.generate, family)(store, groups, seed=bench.seed)
        with cases.race_on(family, store, bench.rules, bench.threads) as race:
            yield (ours := race.run(DLP_ARRAYS))
            theirs, limit = [], math.inf
            for peer in (PDLP, *HIGHS) if family == "matching" else (*HIGHS, PDLP):
                theirs.append(race.run(peer, limit))
                limit = min(limit, theirs[-1].seconds if theirs[-1].status == OPTIMAL else limit)
            yield from theirs
        yield _speed_up(ours, best(theirs), "HiGHS or PDLP", 8)
        ratios.append(_ratio(ours, best(theirs)))
    mean = statistics.geometric_mean(ratios) if all(ratios) else 0.0
    work = f"Allocation with {groups:,} groups, geometric mean"
    yield Finding(work, f"{mean:.1f} times as fast", "at least 20", _verdict(mean >= 20))


def unfavourable(bench: Bench) -> Output:
    """Where others are at home: few rows for column generation, small or square LPs for HiGHS."""
    with bench.race(cases.G100) as race:
        yield from (ours := _ours(race, DLP_STORE, DLP_ARRAYS))
        yield from _against(bench, race, ours[0], [COLUMN_GENERATION], math.inf, binding=False)
    for name in SMALL_OR_SQUARE[1:2] if bench.tiny else SMALL_OR_SQUARE:
        with bench.race(bench.corpus / f"{name}.mps.gz") as race:
            yield from (ours := _ours(race, DLP_ARRAYS, DLP_STORE))
            yield from _against(bench, race, ours[0], HIGHS, math.inf, binding=False)


def kernels(bench: Bench) -> Output:
    for case in map(bench.sized, (cases.BIG, cases.DENSE)):
        ours, plain = micro.pricing_bandwidths(case.store(bench.stores, bench.seed), bench.threads)
        work = f"Pricing pass on {case.title}, against a plain sum"
        yield _share(work, ours, plain, "GB/s", 0.7)
    for rows in (100, 1000):
        ours, blas = micro.gram_rates(rows, BLOCK_NONZEROS // (64 if bench.tiny else 1))
        yield _share(f"Dense A D A' of {rows} rows, against syrk", ours, blas, "Gflop/s", 0.8)


def small(bench: Bench) -> Output:
    ours, theirs = micro.small_solve_seconds(cases.read_model(bench.corpus / "netlib/afiro.mps.gz"))
    figure = f"{ours / theirs:.1f} times ({1e3 * ours:.1f} ms, {1e3 * theirs:.1f} ms)"
    met = _verdict(ours <= 10 * theirs)
    yield Finding("afiro, against `scipy.optimize.linprog`", figure, "at most 10 times", met)


def imports(bench: Bench) -> Output:
    found, target = micro.heavy_imports_of_help(), f"none of {', '.join(micro.HEAVY)}"
    yield Finding(
        "Imports of `dlp --help`", ", ".join(found) or "none", target, _verdict(not found)
    )


SUITES: dict[str, Callable[[Bench], Output]] = {
    suite.__name__: suite
    for suite in (
        imports,
        small,
        kernels,
        big,
        degenerate,
        real,
        large,
        allocation,
        unfavourable,
        generated,
    )
}
NEED_PDLP = ("degenerate", "allocation", "generated")
NEED_CORPUS = ("small", "real", "large", "unfavourable")


def _ours(race: Race, *forms: Contestant) -> list[Entry]:
    """The first is the one to compare."""
    entries = {form: race.run(form) for form in forms}
    entries[DLP_STORE] = race.with_cold_start(entries[DLP_STORE])
    return list(entries.values())


def _against(
    bench: Bench,
    race: Race,
    ours: Entry,
    peers: Sequence[Contestant],
    ratio: float,
    binding: bool = True,
) -> Output:
    """Run peers until they have taken `ratio` times as long, which is a target if `binding`."""
    yield from (theirs := race.run_peers(peers, bench.patience(ours, ratio)))
    names = " or ".join(dict.fromkeys(solver for solver, _ in peers))
    yield _speed_up(ours, best(theirs), names, ratio if binding else None)


def _speed_up(ours: Entry, peer: Entry | None, names: str, target: float | None = None) -> Finding:
    work, wanted = f"{ours.case}, against {names}", f"at least {target}" if target else ""
    if not ours.exact:
        return Finding(work, f"dlp has no exact answer ({ours.status})", wanted, MISSED)
    if peer is None:
        return Finding(work, "no peer ran", wanted, UNDECIDED)
    ratio, bounded = _ratio(ours, peer), peer.status == CUT_OFF
    figure = f"{'over ' * bounded}{significant(ratio)} times as fast"
    if ratio < 1 and not bounded:
        figure = f"**{significant(1 / ratio)} times slower**"
    verdict = _verdict(ratio >= target, bounded) if target else NO_TARGET
    return Finding(work, f"{figure} ({duration(ours)}, {duration(peer)})", wanted, verdict)


def _ratio(ours: Entry, peer: Entry | None) -> float:
    return peer.seconds / ours.seconds if ours.exact and peer is not None else 0.0


def _share(work: str, ours: float, bound: float, unit: str, target: float) -> Finding:
    figure = f"{ours / bound:.0%} ({ours / 1e9:.1f} of {bound / 1e9:.1f} {unit})"
    return Finding(work, figure, f"at least {target:.0%}", _verdict(ours >= target * bound))


def _verdict(met: bool, bounded: bool = False) -> str:
    """`bounded` says that the time limit ended a peer, so the true ratio is higher."""
    return MET if met else UNDECIDED if bounded else MISSED
