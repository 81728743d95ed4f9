"""Install dlp as a user would, outside the checkout, and run its main job.

    python scripts/check_install.py python3.11 python3.13

For each interpreter, a wheel and a git+file URL of the last commit each go into a clean
environment. The wheel's also runs read-only, with no home folder to write in. The README's
examples run in each, and with --extras once more beside each extra alone, which is tried too.
It needs Git and a package index, and takes a few minutes for each environment.
"""

import argparse
import json
import os
import re
import shlex
import stat
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
GIT_URL = CHECKOUT.as_uri().replace("file://", "git+file://localhost", 1)
"""Older versions of pip refuse `name[extra] @ URL` unless the URL has a host."""

INHERITED_PATHS = ("PYTHONPATH", "PYTHONHOME", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME")

BOUND_BY_PERMISSIONS = ("setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override")
"""Runs a command without root's right to write in read-only folders."""

LIBRARY_JOB = """
import importlib.resources, sys
from dlp import *
import dlp

assert dlp.__file__.startswith(sys.prefix), f"{dlp.__file__} is not the installed copy"
assert importlib.resources.files("dlp").joinpath("py.typed").is_file(), "py.typed is missing"
assert abs(linprog([-3, -5], [[3, 2]], [18], bounds=[(0, 4), (0, 6)]).fun + 36) < 1e-6
extras = {
    "CvxpySolver": "cvxpy", "PulpSolver": "pulp", "PyomoSolver": "pyomo",
    "QuantileRegressor": "sklearn", "solve_linopy": "linopy",
}
for name, extra in extras.items():
    try:
        getattr(dlp, name)
    except ImportError as error:
        assert f"[{extra}]" in str(error), error
    else:
        sys.exit(f"the base install brought in {extra}")
"""

SOLVED = "dlp.solve(dlp.Problem(1, [[1]], 1, 2))"
EXTRA_JOBS = {
    "cvxpy": "import cvxpy as cp; cp.Problem(cp.Minimize(cp.Variable(nonneg=True)))"
    ".solve(solver=dlp.CvxpySolver())",
    "linopy": "import linopy; m = linopy.Model(); m.add_objective(1 * m.add_variables(0)); "
    "assert dlp.solve_linopy(m)[1] == 'optimal'",
    "pandas": f"{SOLVED}.row_table()",
    "plot": f"{SOLVED}.plot().savefig('plot.png')",
    "pulp": "import pulp; p = pulp.LpProblem(); p += p.add_variable('x', 1); "
    "p.solve(dlp.PulpSolver())",
    "pyomo": "import pyomo.environ as pyo; m = pyo.ConcreteModel(); m.x = pyo.Var(bounds=(1, 2)); "
    "m.o = pyo.Objective(expr=m.x); dlp.PyomoSolver().solve(m)",
    "sklearn": "dlp.QuantileRegressor().fit([[0], [1], [2]], [0, 1, 2])",
}
"""Any other extra is only installed."""

READERS_MODEL = "import dlp; dlp.write('model.mps.gz', dlp.Problem(1, [[1]], 1, 2))"

FOR_DEVELOPERS = {"bench", "lint", "test"}

CANNOT_WRITE = """
import os, sys
assert not any(os.access(each, os.W_OK) for each in (sys.prefix, os.environ["HOME"]))
"""


def run(*command: str | Path, folder: Path, **variables: str) -> str:
    inherited = {name: value for name, value in os.environ.items() if name not in INHERITED_PATHS}
    done = subprocess.run(
        command, cwd=folder, env=inherited | variables, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done.stdout


def build_wheel(folder: Path) -> Path:
    """From a clone, so that no stray file of the checkout gets in, and none is left there."""
    run("git", "clone", "--quiet", CHECKOUT, "clone", folder=folder)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "./clone", folder=folder)
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    if odd := packed ^ set(run("git", "ls-files", "dlp", folder=folder / "clone").splitlines()):
        sys.exit(f"in only one of the wheel and the package's source: {', '.join(sorted(odd))}")
    return wheel


def install(python: str, requirement: str, environment: Path) -> None:
    run(python, "-m", "venv", environment, folder=environment.parent)
    pip = environment / "bin" / "pip"
    run(pip, "install", "--no-compile", requirement, folder=environment.parent)
    run(pip, "check", folder=environment.parent)


def main_job(environment: Path, *prefix: str, **variables: str) -> None:
    with tempfile.TemporaryDirectory() as folder:

        def call(program: str, *arguments: str) -> str:
            command = (*prefix, environment / "bin" / program, *arguments)
            return run(*command, folder=Path(folder), **variables)

        call("dlp", "generate", "golikov", "lp.zarr", "--rows", "50", "--cols", "100000")
        status = json.loads(call("dlp", "solve", "lp.zarr", "--output", "x.zarr", "--json"))[
            "status"
        ]
        if status != "optimal":
            sys.exit(f"the solve ended {status}")
        call("dlp", "verify", "lp.zarr", "x.zarr")
        call("python", "-c", LIBRARY_JOB)


def readme_job(environment: Path, *more: str) -> None:
    """The README's runnable blocks, and then these Python programs."""
    text = (CHECKOUT / "README.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    lines = "".join(code for kind, code in blocks if kind == "sh").replace("\\\n", " ").splitlines()
    commands = [words for line in lines if (words := shlex.split(line, comments=True))]
    programs = ["\n".join(code for kind, code in blocks if kind == "python"), *more]
    with tempfile.TemporaryDirectory() as folder:
        run(environment / "bin" / "python", "-c", READERS_MODEL, folder=Path(folder))
        for program, *arguments in (*commands, *(("python", "-c", code) for code in programs)):
            run(environment / "bin" / program, *arguments, folder=Path(folder))


def extra_jobs(environment: Path, requirement: str) -> Iterator[str]:
    """Yields each extra once it has passed. What it brought in is then removed."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]

    def pip(*arguments: str) -> str:
        return run(environment / "bin" / "pip", *arguments, folder=environment)

    def installed() -> set[str]:
        return {package["name"] for package in json.loads(pip("list", "--format=json"))}

    base = installed()
    for extra in sorted(project["optional-dependencies"].keys() - FOR_DEVELOPERS):
        pip("install", "--no-compile", f"{project['name']}[{extra}] @ {requirement}")
        readme_job(environment, f"import dlp; {EXTRA_JOBS.get(extra, '')}")
        if added := installed() - base:
            pip("uninstall", "--yes", *added)
        yield extra


@contextmanager
def read_only(root: Path) -> Iterator[None]:
    paths = [path for path in (root, *root.rglob("*")) if not path.is_symlink()]
    modes = {path: path.stat().st_mode for path in paths}
    try:
        for path, mode in modes.items():
            path.chmod(mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))
        yield
    finally:
        for path, mode in modes.items():
            path.chmod(mode)


def read_only_job(environment: Path) -> None:
    prefix = BOUND_BY_PERMISSIONS if os.geteuid() == 0 else ()
    home = str(environment)
    with read_only(environment):
        run(*prefix, environment / "bin/python", "-c", CANNOT_WRITE, folder=environment, HOME=home)
        main_job(environment, *prefix, HOME=home)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("pythons", nargs="*", default=[sys.executable], metavar="PYTHON")
    parser.add_argument("--extras", action="store_true", help="try each extra too")
    options = parser.parse_args()
    pythons = [os.path.abspath(each) if os.sep in each else each for each in options.pythons]
    with tempfile.TemporaryDirectory() as built:
        sources = {"wheel": build_wheel(Path(built)).as_uri(), "git": GIT_URL}
        for python in pythons:
            for kind, requirement in sources.items():
                with tempfile.TemporaryDirectory() as folder:
                    environment = Path(folder, "environment")
                    install(python, requirement, environment)
                    if kind == "wheel":  # first, while no compiled kernel is cached there
                        read_only_job(environment)
                        print(f"{python}, {kind}, read-only: passed", flush=True)
                    main_job(environment)
                    readme_job(environment)
                    print(f"{python}, {kind}: passed", flush=True)
                    for extra in extra_jobs(environment, requirement) if options.extras else ():
                        print(f"{python}, {kind}, with {extra}: passed", flush=True)


if __name__ == "__main__":
    main()
