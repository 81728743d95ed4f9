"""The public LPs, which are not part of the repository. Set DLP_CORPUS to their folder.

The folder holds `index.csv` and, for each of its lines, `<set>/<name>.mps.gz`.
"""

import csv
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

FOLDER = Path(os.environ["DLP_CORPUS"]) if os.environ.get("DLP_CORPUS") else None

needs_corpus = pytest.mark.skipif(
    FOLDER is None, reason="set DLP_CORPUS to the folder of public LPs to run this test"
)


@dataclass(frozen=True)
class Model:
    set: str
    name: str
    rows: int
    cols: int
    nonzeros: int
    status: str
    objective: float | None
    path: Path

    def __str__(self):
        return f"{self.set}/{self.name}"


def models():
    """Every model of the index, or none if DLP_CORPUS is not set."""
    if FOLDER is None:
        return []
    with open(FOLDER / "index.csv", newline="") as index:
        return [
            Model(
                set=line["set"],
                name=line["name"],
                rows=int(line["rows"]),
                cols=int(line["cols"]),
                nonzeros=int(line["nnz"]),
                status=line["status"],
                objective=float(line["objective"]) if line["objective"] else None,
                path=FOLDER / line["set"] / f"{line['name']}.mps.gz",
            )
            for line in csv.DictReader(index)
        ]


def each_model(wanted):
    """Run a test, as its argument `model`, on each model for which `wanted(model)` holds."""
    chosen = [model for model in models() if wanted(model)]
    cases = chosen if FOLDER else [pytest.param(None, marks=needs_corpus)]
    return pytest.mark.parametrize("model", cases, ids=str)
