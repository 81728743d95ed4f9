"""A host: its own network, processes, name and files, and one link to the switch.

Its files are this machine's, under an overlay that keeps whatever it writes to itself. The switch
is a bridge in the bed's own network namespace, which has no other link and no address.
"""

import os
import shlex
import signal
import subprocess
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

import psutil

from cluster.bed.layout import HOME, SCRATCH, Layout

BRIDGE = "bridge0"

BURST_SECONDS, LEAST_BURST = 0.02, 1 << 17
"""A capped link may send this much at once. Less than two segments of 64 kB would stall it."""

QUEUE = "500ms"
"""What a capped link holds back. With less, many connections at once lose packets and stall."""

_OWN = ("--net", "--mount", "--uts", "--ipc", "--pid")
_DEVICES = ("null", "zero", "full", "random", "urandom", "tty")


class BedError(Exception):
    """The bed itself has failed, rather than what was run on it."""


def call(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode != 0:
        raise BedError(f"{shlex.join(command)}: {done.stderr.strip()}")
    return done.stdout


def make_switch() -> None:
    call("ip", "link", "add", BRIDGE, "up", "type", "bridge")


class Program:
    """A command on a host, with all that it starts."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process  # nsenter, which lies outside the host and waits for the command
        self._ended = threading.Event()
        self.status: int | None = None  # as a shell gives it
        self._cpu_seconds, self._peak_bytes = 0.0, 0
        threading.Thread(target=self._reap, daemon=True).start()

    def wait(self, seconds: float | None = None) -> int | None:
        self._ended.wait(seconds)
        return self.status

    def signal(self, number: signal.Signals) -> None:
        # nsenter stops when its command does, and must outlive it to collect its CPU time.
        processes = self._processes()[0 if number == signal.SIGCONT else 1 :]
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    @property
    def cpu_seconds(self) -> float:
        running = 0.0
        for process in self._processes():
            with suppress(psutil.NoSuchProcess):
                running += sum(process.cpu_times()[:4])  # its own, and its dead children's
        return running if self.status is None else self._cpu_seconds

    @property
    def peak_bytes(self) -> int:
        """The most resident memory that any one of its processes has had."""
        peaks = [self._peak_bytes]
        for process in self._processes():
            with suppress(OSError, IndexError):
                status = Path(f"/proc/{process.pid}/status").read_text()
                peaks.append(1024 * int(status.partition("VmHWM:")[2].split()[0]))
        return max(peaks)

    def _processes(self) -> list[psutil.Process]:
        with suppress(psutil.NoSuchProcess):
            if self.status is None:
                outermost = psutil.Process(self._process.pid)
                return [outermost, *outermost.children(recursive=True)]
        return []

    def _reap(self) -> None:
        _, status, used = os.wait4(self._process.pid, 0)
        self._process.returncode = code = os.waitstatus_to_exitcode(status)
        self._cpu_seconds, self._peak_bytes = used.ru_utime + used.ru_stime, 1024 * used.ru_maxrss
        self.status = code if code >= 0 else 128 - code
        self._ended.set()


class Host:
    """Its port on the switch has its name."""

    def __init__(self, name: str, layout: Layout, folder: Path, shared: Mapping[str, str]) -> None:
        """`folder` is the bed's, and `shared` has the folders that it may write through to, by its
        own paths for them."""
        self.name, self.address = name, layout.addresses[name]
        self.disk = folder / name
        self.log = self.disk / "log"
        self.programs: list[Program] = []
        self._rate: int | None = None
        self.disk.mkdir()
        self._pid = self._boot(self._boot_script(layout, folder, shared))
        call("ip", "link", "add", "name", name, "type", "veth", "peer", "eth0", "netns", self._pid)
        self.connect()
        inside = ("nsenter", "--target", self._pid, "--net", "ip")
        call(*inside, "address", "add", f"{self.address}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            call(*inside, "link", "set", device, "up")

    def start(
        self, command: Sequence[str], environment: Mapping[str, str], output: IO[bytes] | None
    ) -> Program:
        """Without `output`, it has the bed's own standard streams."""
        entering = ["nsenter", "--target", self._pid, *_OWN, "env", "--chdir", os.getcwd()]
        stdin = None if output is None else subprocess.DEVNULL
        process = subprocess.Popen(
            [*entering, *command], env=environment, stdin=stdin, stdout=output, stderr=output
        )
        self.programs.append(Program(process))
        return self.programs[-1]

    def connect(self) -> None:
        call("ip", "link", "set", "dev", self.name, "master", BRIDGE, "up")
        self.isolate(False)

    def disconnect(self) -> None:
        """Off the bridge but still up, so that the host does not even see a loss of carrier."""
        call("ip", "link", "set", "dev", self.name, "nomaster")

    def isolate(self, on: bool) -> None:
        """Isolated hosts reach all others, but not one another."""
        setting = "isolated", "on" if on else "off"
        call("ip", "link", "set", "dev", self.name, "type", "bridge_slave", *setting)

    def cap(self, rate: int | None) -> None:
        """Let at most `rate` bytes a second in, or with None any number."""
        if rate is not None:
            burst = max(LEAST_BURST, int(BURST_SECONDS * rate))
            shape = ("rate", f"{rate}bps", "burst", str(burst), "latency", QUEUE)  # bps is bytes
            call("tc", "qdisc", "replace", "dev", self.name, "root", "tbf", *shape)
        elif self._rate is not None:
            call("tc", "qdisc", "delete", "dev", self.name, "root")
        self._rate = rate

    def traffic(self) -> tuple[int, int]:
        """The bytes that it has sent and received, as its port counts them."""
        port = psutil.net_io_counters(pernic=True)[self.name]
        return port.bytes_recv, port.bytes_sent

    def _boot(self, script: str) -> str:
        """The id of the host's process 1, which holds its namespaces and reaps its orphans."""
        idle = "echo up; while :; do sleep infinity & wait; done"
        self._init = init = subprocess.Popen(
            ["unshare", *_OWN, "--fork", "sh", "-ec", f"{script}\n{idle}"],
            cwd=self.disk,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert init.stdout is not None
        if (answer := init.stdout.readline()) != "up\n":
            raise BedError(f"the host {self.name} did not start: {answer.strip()}")
        return str(psutil.Process(init.pid).children()[0].pid)

    def _boot_script(self, layout: Layout, folder: Path, shared: Mapping[str, str]) -> str:
        steps = [f"echo {self.name} > /proc/sys/kernel/hostname"]

        def mount(source: object, place: object, *options: str) -> None:
            target = shlex.quote(f"root{place}")
            steps.append(f"[ ! -L {target} ] || rm {target}; mkdir -p {target}")
            steps.append(f"{shlex.join(['mount', *options, str(source)])} {target}")

        for number, point in enumerate(_needed_mounts(layout)):
            layers = f"lowerdir={point},upperdir=upper{number},workdir=work{number}"
            steps.append(f"mkdir upper{number} work{number}")
            mount("overlay", point, "-t", "overlay", "-o", layers)
        mount("proc", "/proc", "-t", "proc")
        mount("sysfs", "/sys", "-t", "sysfs", "-o", "ro")
        for place in ("/dev", "/dev/shm", "/run", folder):  # the last holds the other hosts' disks
            mount("tmpfs", place, "-t", "tmpfs", "-o", "mode=755")
        for device in _DEVICES:
            steps.append(f"cp -a /dev/{device} root/dev/")
        steps.append("ln -s /proc/self/fd root/dev/fd")
        steps.append("mkdir -m 1777 scratch")
        mount("scratch", SCRATCH, "--bind")
        for place, source in shared.items():
            mount(source, place, "--bind")

        names = {"localhost": "127.0.0.1", **layout.addresses}
        files = {
            "hosts": "".join(f"{address} {name}\n" for name, address in names.items()),
            "nsswitch.conf": "passwd: files\ngroup: files\nhosts: files\n",  # and so no DNS
            "resolv.conf": "",
        }
        for name, text in files.items():  # removed first, as a link would lead out of the overlay
            steps.append(f"rm -f root/etc/{name}; printf %s {shlex.quote(text)} > root/etc/{name}")
        steps.append(f"mkdir root{HOME} root/run/machine")
        steps.append("cd root; pivot_root . run/machine; cd /; umount --lazy /run/machine")
        return "\n".join(steps)


def _needed_mounts(layout: Layout) -> list[str]:
    """Outermost first. An overlay shows only one."""
    points = {"/"}
    for path in layout.needed_paths:
        points.add(str(next(each for each in (path, *path.parents) if each.is_mount())))
    return sorted(points)
