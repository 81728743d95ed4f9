"""Starting a bed so that nothing of it outlasts its command, however that ends.

The bed is process 1 of a PID namespace, and none of its namespaces has a name. So when it exits,
the kernel kills every process of every host, and frees their links and mounts. It exits as soon as
its *lifeline* closes, a pipe that only the starting process holds. A shell in a session of its own,
which neither Ctrl-C nor the death of that process reaches, then removes the hosts' disks.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from dataclasses import asdict

from cluster.bed.layout import ROOT, SCRATCH, SHARED, Layout

TOOLS = {"ip": "iproute2", "tc": "iproute2", "unshare": "util-linux", "nsenter": "util-linux"}

NAMESPACES = ("unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc")

_THEN_REMOVE = 'folder=$1; shift; "$@"; status=$?; rm -rf "$folder"; exit $status'

_PROBE = """
ip link add bridge0 type bridge
ip link add near type veth peer far
mkdir upper work root
mount -t overlay -o lowerdir=/,upperdir=upper,workdir=work overlay root
"""


def obstacle() -> str | None:
    """Why this machine cannot have a bed, or None if it can."""
    if sys.platform != "linux" or os.geteuid() != 0:
        return "it needs Linux, and root"
    for tool, package in TOOLS.items():
        if shutil.which(tool) is None:
            return f"it needs the program {tool}, of the package {package}"
    for path in Layout().needed_paths:
        if any(map(path.is_relative_to, (SCRATCH, SHARED, "/run", "/dev"))):
            return f"it needs {path}, which lies where each host has a folder of its own"
    with tempfile.TemporaryDirectory(prefix="dlp-bed.") as folder:
        probe = subprocess.run(
            [*NAMESPACES, "sh", "-ec", _PROBE], cwd=folder, capture_output=True, text=True
        )
    if probe.returncode == 0:
        return None
    cause = probe.stderr.strip().partition("\n")[0]
    return f"it needs namespaces, veth links, a bridge, and overlay mounts in TMPDIR ({cause})"


def run(layout: Layout, command: Sequence[str], report: bool = False) -> int:
    """The exit status of a command on the driver's host of a new bed. With `report`, what each host
    spent on it is printed."""
    folder = os.path.realpath(tempfile.mkdtemp(prefix="dlp-bed."))
    far, near = os.pipe()
    orders = json.dumps([far, folder, asdict(layout), command, report])
    inside = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", orders]
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    shell = subprocess.Popen(
        ["sh", "-c", _THEN_REMOVE, "sh", folder, *NAMESPACES, *inside],
        pass_fds=[far],
        env={**os.environ, "PYTHONPATH": path},
        start_new_session=True,
    )
    os.close(far)
    try:
        return shell.wait()
    finally:
        os.close(near)
        shell.wait()


def serve() -> None:
    """Process 1 of the bed."""
    from cluster.bed.bed import Bed, BedError

    lifeline, folder, layout, command, report = json.loads(sys.argv[1])

    def end_with_the_lifeline() -> None:
        os.read(lifeline, 1)
        os._exit(1)

    threading.Thread(target=end_with_the_lifeline, daemon=True).start()
    try:
        outcome = Bed(Layout(**layout), folder).run("driver", command, capture=False)
    except BedError as error:
        print(f"bed: error: {error}", file=sys.stderr, flush=True)
        os._exit(2)
    if report:
        print(outcome.table(), file=sys.stderr, flush=True)
    os._exit(outcome.status)
