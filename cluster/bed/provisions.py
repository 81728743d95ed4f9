"""What the recipes need beyond dlp. It is fetched into build/bed/, and installed nowhere else.

Debian's packages are only downloaded. Each host unpacks them for itself, so no script of theirs
runs on this machine, and no daemon starts on its network.
"""

import shutil
import site
import subprocess
import sys
import sysconfig
from pathlib import Path

from cluster.bed.hosts import BedError
from cluster.bed.layout import ROOT, Layout

FOLDER = ROOT / "build" / "bed"
PACKAGES, VENV = FOLDER / "packages", FOLDER / "venv"
PYTHON = VENV / "bin" / "python"

KERNELS = FOLDER / "kernels"
"""Numba's cache on the SLURM nodes. It is kept, since filling it takes minutes."""

DEBIAN = ("openssh-server", "openssl", "munge", "slurm-client", "slurmctld", "slurmd")
PYPI = ("asyncssh", "dask-jobqueue")


def provide() -> None:
    """Fetch them, unless an earlier run has."""
    if (done := FOLDER / "provided").exists() and done.read_text() == sys.executable:
        return
    if shutil.which("apt-get") is None:
        raise BedError("the recipes need apt-get, to download Debian's sshd and SLURM")
    for stale in (PACKAGES, VENV):
        shutil.rmtree(stale, ignore_errors=True)
    KERNELS.mkdir(parents=True, exist_ok=True)
    _download_packages()
    _make_venv()
    done.write_text(sys.executable)


def _download_packages() -> None:
    """With those of their dependencies that this machine lacks."""
    lists = FOLDER / "lists"
    for folder in (lists, PACKAGES):
        (folder / "partial").mkdir(parents=True, exist_ok=True)
    settings = {
        "Dir::State::lists": lists,
        "Dir::Cache": FOLDER,
        "Dir::Cache::archives": PACKAGES,
        "APT::Sandbox::User": "root",  # apt's own user may be unable to reach the folder
        "Debug::NoLocking": "true",
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    _fetch(*apt, "update")
    _fetch(*apt, "install", "--download-only", "--no-install-recommends", *DEBIAN)
    shutil.rmtree(lists)


def _make_venv() -> None:
    """It sees this checkout and this Python's packages, even in a session of sshd."""
    _fetch(sys.executable, "-m", "venv", str(VENV))
    own = Path(sysconfig.get_path("purelib", "venv", {"base": str(VENV)}))
    (own / "bed.pth").write_text("\n".join([str(ROOT), *site.getsitepackages(), ""]))
    _fetch(str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *PYPI)
    # To learn its own address, Dask looks up the route to a public one, which hosts here lack.
    lookup = (
        f"import distributed.utils as u; u.get_ip.__defaults__ = ({Layout().addresses['s3']!r}, 80)"
    )
    (own / "route.pth").write_text(f"{lookup}\n")


def _fetch(*command: str) -> None:
    if subprocess.run(command, stdin=subprocess.DEVNULL).returncode != 0:
        raise BedError(f"{Path(command[0]).name} failed, for the reason above")
