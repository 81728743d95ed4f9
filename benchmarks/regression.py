"""Quantile regression against statsmodels and scikit-learn, each figure beside its target.

    python benchmarks/regression.py statsmodels   10^6 x 20, of several kinds, 50 times as fast
    python benchmarks/regression.py sklearn       2*10^4 x 20, at least 100 times as fast
    python benchmarks/regression.py zarr          5*10^7 x 20 from Zarr, within 2 GB

It needs the extra `bench`. Each library has a fresh process, and an untimed fit first, so that
imports and compiling are left out. The Zarr arrays take 8.4 GB in a temporary folder.
The exit status is 1 if a target is missed.
"""

import argparse
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from measuring import fresh

import dlp
from dlp.engine.launch import recording_passes
from dlp.engine.profile import peak_rss

ROWS = {"statsmodels": 10**6, "sklearn": 2 * 10**4, "zarr": 5 * 10**7}
SPEEDUPS = {"statsmodels": 50, "sklearn": 100}
MOST_RSS = 2e9
CHUNK_ROWS = 100_000
WARM_UP_ROWS = 500

LOSS_ROUNDING = 1e-12
"""By which two sums of the same optimal losses may differ, relatively."""


@dataclass(frozen=True)
class Run:
    seconds: float
    loss: float


@dataclass(frozen=True)
class Data:
    name: str
    lognormal: bool = False  # the features, which are otherwise normal
    freedom: int = 3  # of the noise, which is Student's t
    quantile: float = 0.5


KINDS = (
    Data("normal features"),
    Data("lognormal features", lognormal=True),
    Data("Cauchy noise", freedom=1),
    Data("quantile 0.9", quantile=0.9),
)


def draw(rows: int, features: int, seed: int = 0, data: Data = KINDS[0]) -> tuple[Any, Any]:
    random = np.random.default_rng(seed)
    X = random.standard_normal((rows, features))
    X = np.exp(X) if data.lognormal else X
    return X, 1 + X @ np.linspace(-1, 1, features) + random.standard_t(data.freedom, rows)


def pinball(residuals: Any, quantile: float) -> float:
    return float(np.maximum(quantile * residuals, (quantile - 1) * residuals).mean())


def fit_dlp(X: Any, y: Any, quantile: float) -> tuple[Any, float]:
    model = dlp.QuantileRegressor(quantile=quantile, alpha=0).fit(X, y)
    return model.coef_, model.intercept_


def fit_sklearn(X: Any, y: Any, quantile: float) -> tuple[Any, float]:
    from sklearn.linear_model import QuantileRegressor

    model = QuantileRegressor(quantile=quantile, alpha=0).fit(X, y)
    return model.coef_, model.intercept_


def fit_statsmodels(X: Any, y: Any, quantile: float) -> tuple[Any, float]:
    from statsmodels.regression.quantile_regression import QuantReg

    fitted = QuantReg(y, np.column_stack((X, np.ones(len(y))))).fit(q=quantile).params
    return fitted[:-1], fitted[-1]


def timed(fit: Callable[..., Any], args: argparse.Namespace, data: Data, repeats: int) -> Run:
    X, y = draw(args.rows, args.features, data=data)
    # dlp's kernels for working sets load only with data of the full size.
    warm_up = args.rows if fit is fit_dlp else WARM_UP_ROWS
    fit(X[:warm_up], y[:warm_up], data.quantile)
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        coefficients, intercept = fit(X, y, data.quantile)
        times.append(time.perf_counter() - started)
    return Run(statistics.median(times), pinball(y - X @ coefficients - intercept, data.quantile))


def against_peer(args: argparse.Namespace) -> bool:
    kinds = KINDS if args.case == "statsmodels" else KINDS[:1]
    met = [compare(args, data) for data in kinds]
    return all(met)


def compare(args: argparse.Namespace, data: Data) -> bool:
    print(data.name, flush=True)
    ours = fresh(timed, fit_dlp, args, data, args.repeats)
    peer = fit_sklearn if args.case == "sklearn" else fit_statsmodels
    theirs = fresh(timed, peer, args, data, 1)
    for name, run in (("dlp", ours), (args.case, theirs)):
        print(f"{name:14} {run.seconds:.3f} s, mean loss {run.loss:.15g}")
    speedup, target = theirs.seconds / ours.seconds, SPEEDUPS[args.case]
    excess = ours.loss / theirs.loss - 1
    fast = check("speed-up", f"{speedup:.1f}x", f">= {target}x", speedup >= target)
    exact = check("excess loss", f"{excess:+.1e}", f"<= {LOSS_ROUNDING}", excess <= LOSS_ROUNDING)
    return fast and exact


def write_arrays(folder: Path, args: argparse.Namespace) -> None:
    X, y = (
        zarr.create_array(
            folder / name,
            shape=(args.rows, *width),
            chunks=(CHUNK_ROWS, *width),
            dtype="float64",
            compressors=None,
        )
        for name, width in (("X", (args.features,)), ("y", ()))
    )
    for start in range(0, args.rows, CHUNK_ROWS):
        stop = min(start + CHUNK_ROWS, args.rows)
        X[start:stop], y[start:stop] = draw(stop - start, args.features, seed=start)


def fit_arrays(folder: Path, args: argparse.Namespace) -> bool:
    X, y = (zarr.open_array(folder / name, mode="r") for name in "Xy")
    options = {"memory_limit": args.memory_limit}
    model = dlp.QuantileRegressor(alpha=0, solver_options=options)
    started = time.perf_counter()
    with recording_passes() as passes, warnings.catch_warnings(record=True) as complaints:
        model.fit(X, y)
    seconds, rss = time.perf_counter() - started, peak_rss()
    error = abs(model.coef_ - np.linspace(-1, 1, args.features)).max()
    print(f"{'dlp':14} {seconds:.1f} s, {len(passes)} passes, {error:.1e} from the true slopes")
    status = "; ".join(str(complaint.message) for complaint in complaints) or "optimal"
    optimal = check("status", status, "optimal", not complaints)
    return check("peak RSS", f"{rss / 1e9:.2f} GB", "<= 2 GB", rss <= MOST_RSS) and optimal


def from_zarr(args: argparse.Namespace) -> bool:
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        write_arrays(Path(folder), args)
        return fresh(fit_arrays, Path(folder), args)


def check(what: str, figure: str, target: str, met: bool) -> bool:
    print(f"{what:14} {figure:12} target {target:10} {'met' if met else 'MISSED'}", flush=True)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case", choices=ROWS)
    parser.add_argument("--rows", type=int, help="observations, if not the case's own number")
    parser.add_argument("--features", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=5, help="of dlp's fit; the median counts")
    parser.add_argument("--memory-limit", default="1GB", help="for the case zarr")
    parser.add_argument("--folder", help="where the temporary folder goes")
    args = parser.parse_args()
    args.rows = args.rows or ROWS[args.case]
    print(f"{args.rows:,} x {args.features}", flush=True)
    return 0 if (from_zarr if args.case == "zarr" else against_peer)(args) else 1


if __name__ == "__main__":
    sys.exit(main())
