"""The hosts together: what runs on them, what can befall them, and what they spend."""

import json
import os
import re
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from multiprocessing.managers import BaseManager
from pathlib import Path
from typing import Any

from cluster.bed.hosts import BedError, Host, Program, make_switch
from cluster.bed.layout import CONTROL, HOME, S3_PORT, SCHEDULER, SCRATCH, SHARED, Layout
from dlp.display.text import aligned
from dlp.support.sizes import format_bytes

STARTING_SECONDS = 300
"""The longest wait for a service. Many hosts may be importing their libraries on few cores."""

LOG_LINES = 12
"""Of a host's log, how many a report of a failure shows."""

_INHERITED = ("DLP_", "DASK_", "NUMBA_", "PYTHON", "LANG", "LC_", "TERM")
"""Of the caller's environment, the hosts get only these. It may name proxies, or hold real keys."""

_SYSTEM_PATH = "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

_READY = re.compile("S3 at|Scheduler at|Registered to")
"""What the S3 server, a scheduler and a worker write to their logs once they can be used."""


@dataclass(frozen=True)
class Usage:
    cpu_seconds: float
    sent: int
    received: int
    peak_bytes: int  # of its largest process, since that started

    def since(self, before: "Usage") -> "Usage":
        spent = self.cpu_seconds - before.cpu_seconds
        return Usage(
            spent, self.sent - before.sent, self.received - before.received, self.peak_bytes
        )


@dataclass(frozen=True)
class Outcome:
    """Of a command, with what each host spent while it ran."""

    status: int
    output: str
    seconds: float
    usage: Mapping[str, Usage]

    def json(self) -> Any:
        """What a command of dlp has printed for --json."""
        lines = [line for line in self.output.splitlines() if line.startswith("{")]
        if not lines:
            raise BedError(f"the command ended with {self.status} and no JSON: {self.output}")
        return json.loads(lines[0])

    def table(self) -> str:
        rows = [["host", "CPU, s", "sent", "received", "peak memory"]]
        for name, used in self.usage.items():
            sizes = map(format_bytes, (used.sent, used.received, used.peak_bytes))
            rows.append([name, f"{used.cpu_seconds:.1f}", *sizes])
        ending = f"exit status {self.status}, after {self.seconds:.1f} s"
        return "\n".join([*aligned(rows, left=1), ending])


class Bed:
    """A program on the driver's host gets it from `control`."""

    def __init__(self, layout: Layout, folder: str) -> None:
        self._layout, self._folder = layout, Path(folder)
        self._services: dict[str, Program] = {}
        (socket := self._folder / "socket").mkdir()
        shared = {path: path for path in layout.shared}
        if layout.bare:
            shared[SHARED] = tempfile.mkdtemp(dir=folder)
        make_switch()
        self._hosts = {}
        for name in layout.addresses:
            own = {os.path.dirname(CONTROL): str(socket)} if name == "driver" else {}
            self._hosts[name] = Host(name, layout, self._folder, {**shared, **own})
        self.cap_links(layout.link_rate)
        self.mend()

        _Control.register("bed", lambda: self)
        server = _Control(str(socket / os.path.basename(CONTROL)), b"").get_server()
        threading.Thread(target=server.serve_forever, daemon=True).start()

    def layout(self) -> Layout:
        return self._layout

    def run(
        self, host: str, command: Sequence[str], capture: bool = True, seconds: float | None = None
    ) -> Outcome:
        """Run a command to its end, or kill it after `seconds`. What is captured is both its
        streams. On its own host, only its own CPU time and memory are counted."""
        before, began = self.usage(), time.monotonic()
        with tempfile.TemporaryFile(dir=self._folder) as file:
            program = self._hosts[host].start(
                command, self._environment(), file if capture else None
            )
            if program.wait(seconds) is None:
                program.signal(signal.SIGKILL)
            status = program.wait()
            file.seek(0)
            output = file.read().decode(errors="replace")
        assert status is not None
        usage = {name: used.since(before[name]) for name, used in self.usage().items()}
        traffic = usage[host].sent, usage[host].received
        usage[host] = Usage(program.cpu_seconds, *traffic, program.peak_bytes)
        return Outcome(status, output, time.monotonic() - began, usage)

    def start(self, host: str, command: Sequence[str]) -> None:
        """Start a daemon, which writes to the host's log."""
        self._start(host, command)

    def usage(self) -> dict[str, Usage]:
        """Of each host so far."""
        return {
            name: Usage(
                sum(program.cpu_seconds for program in host.programs),
                *host.traffic(),
                max((program.peak_bytes for program in host.programs), default=0),
            )
            for name, host in self._hosts.items()
        }

    def log(self, host: str) -> str:
        """Its last lines, without Dask's routine ones."""
        lines = [line for line in self._log(host).splitlines() if " - INFO - " not in line]
        return "\n".join(lines[-LOG_LINES:])

    def kill(self, host: str) -> None:
        """Kill its service, and lose what was in its TMPDIR."""
        service = self._services.pop(host)
        service.signal(signal.SIGKILL)
        service.signal(signal.SIGCONT)  # in case it was frozen
        service.wait()
        for entry in (self._hosts[host].disk / "scratch").iterdir():
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
        (self._hosts[host].disk / "scratch" / os.path.basename(HOME)).mkdir()

    def freeze(self, host: str) -> None:
        """Stop its service. Its kernel still acknowledges what it is sent."""
        self._services[host].signal(signal.SIGSTOP)

    def cut_off(self, host: str) -> None:
        """Drop all that it sends or is sent. No connection is closed."""
        self._hosts[host].disconnect()

    def isolate_workers(self) -> None:
        """Let the workers reach every host but one another."""
        for name in self._layout.worker_names:
            self._hosts[name].isolate(True)

    def cap_links(self, rate: int | None) -> None:
        """Let at most `rate` bytes a second into each worker. None lifts the cap."""
        for name in self._layout.worker_names:
            self._hosts[name].cap(rate)

    def mend(self) -> None:
        """Undo every fault, and wait until every service runs."""
        for host in self._hosts.values():
            host.connect()
        for service in self._services.values():
            service.signal(signal.SIGCONT)
        starting = {}
        for name in () if self._layout.bare else self._hosts.keys() - {"driver"}:
            if name not in self._services or self._services[name].status is not None:
                starting[name] = len(self._log(name))
                self._services[name] = self._start(name, self._service_command(name))
        deadline = time.monotonic() + STARTING_SECONDS
        for name, known in starting.items():
            while not _READY.search(self._log(name), known):
                if self._services[name].wait(0.1) is not None or time.monotonic() > deadline:
                    raise BedError(f"the service on {name} did not start:\n{self.log(name)}")

    def _start(self, host: str, command: Sequence[str]) -> Program:
        with self._hosts[host].log.open("ab") as log:
            return self._hosts[host].start(command, self._environment(), log)

    def _log(self, host: str) -> str:
        path = self._hosts[host].log
        return path.read_text(errors="replace") if path.exists() else ""

    def _service_command(self, name: str) -> list[str]:
        layout, address = self._layout, self._hosts[name].address
        if name == "s3":
            return [layout.python, "-m", "cluster.bed.s3", address, str(layout.s3_latency)]
        # `mend` reads the log, whatever level the caller's settings ask for.
        dask = ["env", "DASK_LOGGING__DISTRIBUTED=info", layout.python, "-m", "dask"]
        listening = ["--host", address, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        if name == "scheduler":
            return [*dask, "scheduler", *listening]
        sizes = [f"--nthreads={layout.threads}", f"--memory-limit={layout.memory_limit}"]
        return [*dask, "worker", SCHEDULER, "--no-nanny", *sizes, *listening]

    def _environment(self) -> dict[str, str]:
        inherited = {key: text for key, text in os.environ.items() if key.startswith(_INHERITED)}
        return {
            **inherited,
            "PATH": os.pathsep.join([os.path.dirname(self._layout.python), _SYSTEM_PATH]),
            "HOME": HOME,
            "USER": "root",
            "TMPDIR": SCRATCH,
            "BED_SCHEDULER": SCHEDULER,
            "AWS_ENDPOINT_URL": f"http://{self._layout.addresses['s3']}:{S3_PORT}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }


class _Control(BaseManager):
    """Only root on the driver's host can reach its socket, so it needs no key."""


def control() -> Bed:
    """The bed that this program runs on. Each call of a method is a request to it."""
    if not os.path.exists(CONTROL):
        raise BedError("this program must run on the driver's host: python -m cluster.bed run ...")
    _Control.register("bed")
    manager = _Control(CONTROL, b"")
    manager.connect()
    return manager.bed()
