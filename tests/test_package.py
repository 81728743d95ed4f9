"""The shape of the package: what it exports, and which way its imports run."""

import ast
import graphlib
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest

import dlp

ROOT = Path(dlp.__file__).parent

# A folder imports only from those before it. `solve.py` is the front door to `solver/`.
LAYERS = (
    "errors", "support", "model", "display", "monitoring", "sources", "results", "storage",
    "kernels", "formats", "engine", "linalg", "simplex", "units", "certify", "transforms",
    "methods", "screening", "crossover", "benders", "network", "solver", "whole", "solve",
    "generate", "interfaces", "analysis", "allocation", "regression", "stochastic", "experiments",
    "cli", "__main__",
)  # fmt: skip


def name_of(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in ROOT.rglob("*.py")}


def imports_of(path):
    """Wherever they stand in the file, even in a function."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (member if member in MODULES else node.module for member in members)


@pytest.fixture(scope="module")
def imports():
    return {module: set(imports_of(path)) for module, path in MODULES.items()}


def part_of(module):
    return module.removeprefix("dlp.").partition(".")[0]


def test_imports_run_one_way(imports):
    graph = {module: imported & MODULES.keys() for module, imported in imports.items()}
    graphlib.TopologicalSorter(graph).prepare()  # which raises at a cycle
    upward = [
        (module, imported)
        for module in graph.keys() - {"dlp"}
        for imported in graph[module] - {"dlp"}
        if LAYERS.index(part_of(imported)) > LAYERS.index(part_of(module))
    ]
    assert upward == []


@pytest.mark.parametrize(
    ("library", "home"),
    [("dask", "engine"), ("distributed", "engine"), ("zarr", "storage"), ("highspy", "whole")],
)
def test_a_library_is_imported_in_one_place(imports, library, home):
    users = {
        part_of(module)
        for module, imported in imports.items()
        if library in {name.partition(".")[0] for name in imported}
    }
    assert users == {home}


def test_no_two_modules_give_a_class_the_same_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in MODULES.values())
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_importing_dlp_loads_no_heavy_library():
    script = "import sys, dlp; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"dask", "distributed", "numba", "scipy", "zarr"} & set(loaded)


def test_every_public_name_resolves_and_is_listed():
    assert all(getattr(dlp, name) is not None for name in dlp.__all__)
    assert set(dlp.__all__) <= set(dir(dlp))
    assert callable(dlp.solve)
    assert not hasattr(dlp, "no_such_name")


def test_the_version_is_the_distributions():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    assert dlp.__version__ == project["version"]
