"""Whether every host runs the software that the driver does."""

import importlib.metadata
import pkgutil
import platform
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from dlp.experiments.checkup.report import ClusterReport

CHECK = "versions"


@dataclass(frozen=True)
class Package:
    name: str
    version: Callable[[], str]  # made of the standard library, so that it runs on any host
    exact: bool = False  # whether another version fails a solve, rather than changing its digits
    optional: bool = False


def _installed(name: str) -> Callable[[], str]:
    return partial(importlib.metadata.version, name)


PACKAGES = (
    Package("Python", platform.python_version, exact=True),
    # The dlp that is imported, as a solve checks it. It need not be the one that is installed.
    Package("dlp", partial(pkgutil.resolve_name, "dlp:__version__"), exact=True),
    Package("Dask", partial(pkgutil.resolve_name, "distributed:__version__"), exact=True),
    Package("NumPy", _installed("numpy")),
    Package("Numba", _installed("numba")),
    Package("SciPy", _installed("scipy")),
    Package("Zarr", _installed("zarr")),
    Package("pyarrow", _installed("pyarrow"), optional=True),
)


def own_version(package: Package) -> str | None:
    try:
        return package.version()
    except ImportError:
        return None


def compare(
    report: ClusterReport, package: Package, ours: str, theirs: Mapping[str, str | Exception]
) -> set[str]:
    """Report the hosts that differ, and return those that cannot work with this process."""
    name, unfit = package.name, set[str]()
    lacking = {host: found for host, found in theirs.items() if isinstance(found, Exception)}
    other = {
        host: f"{name} is {found}, but this process has {ours}"
        for host, found in theirs.items()
        if isinstance(found, str) and _release(name, found) != _release(name, ours)
    }
    absent = {host: f"{name} is missing ({error})" for host, error in lacking.items()}
    remedy = f"install {name} {ours} there, and start Dask again"
    if package.optional:
        absent.pop("scheduler", None)
        report.warn(CHECK, absent, f"before you use `allocate`, {remedy}")
    else:
        report.fail(CHECK, absent, remedy)
        unfit.update(absent)
    if package.exact:
        report.fail(CHECK, other, remedy)
        unfit.update(other)
    else:
        report.warn(CHECK, other, f"results may differ in their last digits; to be safe, {remedy}")
    return unfit


def _release(name: str, version: str) -> list[str]:
    """Pickled functions pass between any two Pythons of one minor release."""
    return version.split(".")[: 2 if name == "Python" else None]
