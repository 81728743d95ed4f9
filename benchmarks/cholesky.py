"""dlp's sparse Cholesky factorisation beside CHOLMOD's and QDLDL's, on A A' + I of public LPs.

    pip install cvxopt qdldl
    DLP_CORPUS=path/to/lps python benchmarks/cholesky.py [SET/NAME ...]

It prints a table of milliseconds on one thread, the least of three runs. Each library uses its own
order. CVXOPT, which holds CHOLMOD, is under the GPL and serves only as this baseline.
"""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path

import cvxopt.cholmod
import numpy as np
import qdldl
import scipy.sparse as sp
from comparison.cases import read_model
from threadpoolctl import threadpool_limits

from dlp.linalg.ordering import graph_of, nested_dissection
from dlp.linalg.supernodal import SupernodalCholesky
from dlp.linalg.symbolic import Symbolic

MODELS = ("netlib/cre-b", "netlib/dfl001", "netlib/ken-18", "large/lpl3", "large/pds-10")

HEADER = ("LP", "Rows", "Entries of L", "Analysis", "CHOLMOD's", "Factor", "CHOLMOD's", "QDLDL's")


def milliseconds(work: Callable[[], object]) -> str:
    times = []
    for _ in range(3):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return f"{1e3 * min(times):,.0f}"


def compare(path: Path) -> tuple[str, ...]:
    A, random = read_model(path).A, np.random.default_rng(0)
    A.data = random.uniform(0.5, 1, A.nnz)  # so that nothing cancels, and every pivot is clear
    matrix = sp.csc_array(A @ A.T + sp.eye_array(A.shape[0]))
    upper, lower = sp.triu(matrix, format="csr"), sp.tril(matrix, format="coo")
    theirs = cvxopt.spmatrix(lower.data, lower.row.astype(int), lower.col.astype(int))

    def analyse() -> Symbolic:
        symbolic = Symbolic(graph := graph_of(upper), nested_dissection(graph))
        symbolic.places(upper)
        return symbolic

    symbolic, cholmod, simple = analyse(), cvxopt.cholmod.symbolic(theirs), qdldl.Solver(matrix)
    g = random.random(A.shape[0])
    d = SupernodalCholesky(symbolic, upper, None, 0.0).solve(g)
    np.testing.assert_allclose(d, simple.solve(g), atol=1e-9)
    return (
        path.name.partition(".")[0],
        f"{A.shape[0]:,}",
        f"{symbolic.entries:,}",
        milliseconds(analyse),
        milliseconds(lambda: cvxopt.cholmod.symbolic(theirs)),
        milliseconds(lambda: SupernodalCholesky(symbolic, upper, None, 0.0)),
        milliseconds(lambda: cvxopt.cholmod.numeric(theirs, cholmod)),
        milliseconds(lambda: simple.update(matrix)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", nargs="*", default=MODELS, metavar="SET/NAME")
    models = parser.parse_args().models
    if not (corpus := os.environ.get("DLP_CORPUS")):
        parser.error("set DLP_CORPUS to the folder of public LPs")
    print("|", " | ".join(HEADER), "|\n" + "|---" * len(HEADER) + "|")
    with threadpool_limits(1):
        for model in models:
            print("|", " | ".join(compare(Path(corpus, f"{model}.mps.gz"))), "|", flush=True)


if __name__ == "__main__":
    main()
