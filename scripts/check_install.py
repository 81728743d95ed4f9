"""Install dlp as a user would, outside the checkout, and run its main job.

    python scripts/check_install.py python3.11 python3.13

For each interpreter, a wheel and a git+file URL of the last commit each go into a clean
environment. The wheel's also runs read-only, with no home folder to write in.
It needs Git and a package index, and takes a few minutes for each environment.
"""

import argparse
import json
import os
import stat
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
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
extras = {"CvxpySolver": "cvxpy", "PulpSolver": "pulp", "QuantileRegressor": "sklearn"}
for name, extra in extras.items():
    try:
        getattr(dlp, name)
    except ImportError as error:
        assert f"[{extra}]" in str(error), error
    else:
        sys.exit(f"the base install brought in {extra}")
"""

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
    pythons = [
        os.path.abspath(each) if os.sep in each else each for each in parser.parse_args().pythons
    ]
    with tempfile.TemporaryDirectory() as built:
        sources = {"wheel": str(build_wheel(Path(built))), "git": f"git+{CHECKOUT.as_uri()}"}
        for python in pythons:
            for kind, requirement in sources.items():
                with tempfile.TemporaryDirectory() as folder:
                    environment = Path(folder, "environment")
                    install(python, requirement, environment)
                    if kind == "wheel":  # first, while no compiled kernel is cached there
                        read_only_job(environment)
                        print(f"{python}, {kind}, read-only: passed", flush=True)
                    main_job(environment)
                    print(f"{python}, {kind}: passed", flush=True)


if __name__ == "__main__":
    main()
