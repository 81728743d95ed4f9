"""The checks, in their order. A worker that is silent, or cannot run dlp, is spared later ones."""

import os
import secrets
import statistics
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from dlp.display.text import counted
from dlp.engine.cluster.inquiry import HostInquiry, NoAnswerError, inquire
from dlp.errors import ClusterError, DlpError
from dlp.experiments.checkup import probes, versions
from dlp.experiments.checkup.report import ClusterReport, some_of
from dlp.monitoring.background import in_background
from dlp.sources.by_rows import as_kept
from dlp.storage import StorageOptions, open_store
from dlp.storage.files import Files
from dlp.storage.location import locate
from dlp.support.sizes import format_bytes

Value = TypeVar("Value")

DRIVER, SCHEDULER = "driver", "scheduler"

LEAST_SCRATCH = 10**9
"""Less free space earns a warning. So does less than a worker's part of the store, which it may
have to regroup or transpose."""

SLOW_LINK = 20 * 10**6
"""Bytes a second. On a slower link a block, or the Newton matrix of 1,600 rows, takes a second."""

KERNEL_SHARE = 0.8
"""Of the wait, what loading kernels may take. The rest is for ending that and saying so."""

_NOT_HEARD = (NoAnswerError, OSError)
_SHARING_REMEDY = "choose a folder that all hosts share, or a URL whose credentials they all have"
_ANSWER_REMEDY = "see that it is running, is not frozen, and can be reached; or raise --wait"


@dataclass(frozen=True)
class CheckRequest:
    client: Any
    kernel_program: str  # Python that loads every kernel, as `probes.has_kernels` needs it
    store: str | None = None
    table: str | None = None
    output: str | None = None
    storage_options: StorageOptions = None
    least_workers: int = 1
    wait_seconds: float | None = None


def check_cluster(request: CheckRequest, announce: Callable[[str], object]) -> ClusterReport:
    report = ClusterReport()
    for path in filter(None, (request.store, request.table, request.output)):
        locate(path, request.storage_options)  # refuses a bad one before any waiting
    try:
        with inquire(request.client, request.wait_seconds) as inquiry:
            checkup = _Checkup(inquiry, request, report)
            for check in checkup.checks():
                announce(f"checking {check.__name__}")
                check()
                if not checkup.fit:
                    break
    except ClusterError as error:
        cause, _, remedy = str(error).partition("; ")
        report.fail("scheduler", {SCHEDULER: cause}, remedy or None)
    return report


class _Checkup:
    def __init__(self, inquiry: HostInquiry, request: CheckRequest, report: ClusterReport) -> None:
        self._inquiry, self._request, self._report = inquiry, request, report
        self.fit: list[str] = []  # the workers that are still to be checked
        self._store_bytes = 0

    def checks(self) -> list[Callable[[], None]]:
        request = self._request
        given = {self.store: request.store, self.table: request.table, self.output: request.output}
        places = [check for check, path in given.items() if path]
        return [self.workers, self.versions, *places, self.scratch, self.links, self.kernels]

    def workers(self) -> None:
        inquiry, report, least = self._inquiry, self._report, self._request.least_workers
        running, idle = inquiry.workers(least)
        silent = inquiry.silent(running)
        self.fit = [each for each in running if each not in silent]
        if len(running) < least:
            cause = f"it has {counted(len(running), 'worker')} after {inquiry.wait_seconds:g} s"
            remedy = (
                f"start {least - len(running)} more, or see in their logs why they are not there"
            )
            report.fail("workers", {SCHEDULER: cause}, remedy)
        report.fail("workers", dict.fromkeys(silent, "it does not answer"), _ANSWER_REMEDY)
        paused = dict.fromkeys(idle, "it is paused or retiring, and takes no task")
        report.warn("workers", paused, "if it is paused, free its memory, or start it again")
        if self.fit:
            report.approve("workers", f"{inquiry.address} has {_those(self.fit)} answering")

    def versions(self) -> None:
        inquiry, report = self._inquiry, self._report
        hosts = {inquiry.address: SCHEDULER, **{each: each for each in self.fit}}
        found: dict[str, dict[str, str | None]] = {name: {} for name in (DRIVER, *hosts.values())}
        before, unfit = len(report.findings), set[str]()
        for package in versions.PACKAGES:
            found[DRIVER][package.name] = ours = versions.own_version(package)
            if ours is None:
                continue
            answers = inquiry.ask(dict.fromkeys(hosts, package.version))
            theirs = {hosts[address]: answer for address, answer in answers.items()}
            lost = {x: error for x, error in theirs.items() if isinstance(error, _NOT_HEARD)}
            report.fail("versions", lost, _ANSWER_REMEDY)
            theirs = {name: answer for name, answer in theirs.items() if name not in lost}
            unfit |= lost.keys() | versions.compare(report, package, ours, theirs)
            hosts = {address: name for address, name in hosts.items() if name not in lost}
            for name, answer in theirs.items():
                found[name][package.name] = answer if isinstance(answer, str) else None
        for name, own in found.items():
            report.note(name, versions=own)

        broken = inquiry.load([each for each in self.fit if each not in unfit], probes.__name__)
        causes = {host: f"it cannot import dlp's modules: {x}" for host, x in broken.items()}
        report.fail("versions", causes, "install there the very dlp that this process has")
        self.fit = [each for each in self.fit if each not in unfit and each not in broken]
        if len(report.findings) == before:
            listed = ", ".join(f"{name} {own}" for name, own in found[DRIVER].items() if own)
            report.approve("versions", f"all have {listed}")

    def store(self) -> None:
        """Each worker reads another block, and checks it against the driver's manifest."""
        request, report = self._request, self._report
        assert request.store is not None
        store = self._on_driver(
            "store", partial(open_store, request.store, request.storage_options)
        )
        if store is None:
            return
        self._store_bytes = store.nbytes
        blocks = as_kept(store)
        questions = {x: partial(probes.read_block, blocks, k) for k, x in enumerate(self.fit)}
        remedy = (
            "give every worker the store at this absolute path, or put it at a URL and give them "
            "its credentials and its file system's package, such as s3fs"
        )
        readings = self._successes("store", self._inquiry.ask(questions), remedy)
        rates = {x: each.nbytes / each.seconds for x, each in readings.items() if each.nbytes}
        for worker, rate in rates.items():
            report.note(worker, read_bytes_per_second=rate)
        if readings:
            speed = f", at {_spread(rates.values(), format_bytes)} a second" if rates else ""
            report.approve("store", f"{_those(readings)} read a block of it{speed}")

    def table(self) -> None:
        """Each worker reads the footer of its first file."""
        from dlp.allocation.tables.parquet import MAGIC
        from dlp.experiments.checkup.tables import first_file

        request, report = self._request, self._report

        def begin() -> tuple[Callable[[], bytes] | None, bytes]:
            assert request.table is not None
            if (file := first_file(request.table, request.storage_options)) is None:
                return None, b""
            return (read := partial(probes.read_end, file.open)), read()

        if (begun := self._on_driver("table", begin)) is None:
            return
        read, footer = begun
        if read is None or not footer.endswith(MAGIC):
            cause = "only Parquet in a folder or an object store can be read by the workers"
            report.warn("table", {DRIVER: cause}, "if it is large, save it as such")
            return
        causes = {
            worker: f"{answer if isinstance(answer, Exception) else 'it sees another file there'}"
            for worker, answer in self._inquiry.ask(dict.fromkeys(self.fit, read)).items()
            if answer != footer
        }
        report.warn("table", causes, f"{_SHARING_REMEDY}; or else the driver reads all of it")
        if reading := {*self.fit} - causes.keys():
            report.approve("table", f"{_those(reading)} read its first file")

    def output(self) -> None:
        """A hidden folder gets a file from the driver, and one from each worker that sees that."""
        request = self._request
        assert request.output is not None
        place = _trial_place(request.output, request.storage_options)
        files = place.within(folder := f".dlp-check-{secrets.token_hex(6)}")

        def mark() -> bool:
            files.write(probes.MARK, b"")
            return True

        if self._on_driver("output", mark) is None:
            return
        try:
            questions = {
                worker: partial(probes.write_beside_mark, files, f"worker-{number}")
                for number, worker in enumerate(self.fit)
            }
            answers = self._inquiry.ask(questions)
        finally:
            self._on_driver("output", partial(place.remove, folder))
        remedy = "give every worker the right, or the credentials, to write there"
        wrote = self._successes("output", answers, remedy)
        blind = [worker for worker, shared in wrote.items() if not shared]
        cause = (
            "it does not see that folder, so a solution or a file of chosen rows would pass "
            "through the driver, and a new store or a folder of rows would be refused"
        )
        self._report.warn("output", dict.fromkeys(blind, cause), _SHARING_REMEDY)
        if sharing := wrote.keys() - blind:
            self._report.approve("output", f"{_those(sharing)} wrote there")

    def scratch(self) -> None:
        inquiry, report = self._inquiry, self._report
        folders = self._successes("scratch", inquiry.scratch_folders(self.fit), _ANSWER_REMEDY)
        questions = {x: partial(probes.try_scratch, folder) for x, folder in folders.items()}
        remedy = "start it with --local-directory on a disk that has room"
        disks = self._successes("scratch", inquiry.ask(questions), remedy)
        for worker, disk in disks.items():
            report.note(worker, scratch_folder=folders[worker], scratch_free_bytes=disk.free_bytes)
        need = max(LEAST_SCRATCH, self._store_bytes // max(1, len(disks)))
        cramped = [worker for worker, disk in disks.items() if disk.free_bytes < need]
        cause = f"it has less than {format_bytes(need)} free"
        report.warn("scratch", dict.fromkeys(cramped, cause), remedy)
        in_memory = [worker for worker, disk in disks.items() if disk.in_memory]
        report.warn("scratch", dict.fromkeys(in_memory, "what it spills stays in memory"), remedy)
        if roomy := [disks[x].free_bytes for x in disks.keys() - {*cramped, *in_memory}]:
            report.approve("scratch", f"{_spread(roomy, format_bytes)} free on {_those(roomy)}")

    def links(self) -> None:
        inquiry, report, fit = self._inquiry, self._report, self.fit
        if len(fit) == 1:
            return
        remedy = (
            "let the workers reach one another's ports, which --worker-port fixes, "
            "at addresses that all can route to, which --interface chooses"
        )
        unreached = self._successes("links", inquiry.unreached(fit), _ANSWER_REMEDY)
        causes = {}
        for worker, peers in unreached.items():
            report.note(worker, unreached=peers)
            if peers:
                everyone = len(peers) == len(fit) - 1 > 1
                causes[worker] = f"it cannot reach {'any other' if everyone else some_of(peers)}"
        report.fail("links", causes, remedy)

        # Neighbours in the order of addresses are often on one host, so each calls half-way round.
        across = {x: fit[(place + len(fit) // 2) % len(fit)] for place, x in enumerate(fit)}
        pairs = {x: peer for x, peer in across.items() if peer not in unreached.get(x, [peer])}
        remedy = "small messages pass, but large ones do not: see that all hosts have the same MTU"
        links = self._successes("links", inquiry.links(pairs), remedy)
        for worker, link in links.items():
            report.note(worker, link=vars(link))
        slow = [worker for worker, link in links.items() if link.bytes_per_second < SLOW_LINK]
        cause = f"its link carries less than {format_bytes(SLOW_LINK)} a second"
        remedy = "if the hosts have a faster network, name it with Dask's --interface"
        report.warn("links", dict.fromkeys(slow, cause), remedy)
        if links:
            rates = _spread([each.bytes_per_second for each in links.values()], format_bytes)
            trips = _spread([each.round_trip_seconds for each in links.values()], _milliseconds)
            report.approve("links", f"{rates} a second, and {trips} for a round trip")

    def kernels(self) -> None:
        """One worker is asked for all that share its cache."""
        inquiry, report = self._inquiry, self._report
        seconds = KERNEL_SHARE * inquiry.wait_seconds
        answers = inquiry.ask(dict.fromkeys(self.fit, probes.kernel_cache))
        caches = {DRIVER: probes.kernel_cache()}
        caches |= self._successes("kernels", answers, _ANSWER_REMEDY)
        asked = {cache: host for host, cache in reversed(caches.items())}
        question = partial(probes.has_kernels, self._request.kernel_program, seconds)
        own = in_background(question)
        found: dict[str, object] = {
            **inquiry.ask(dict.fromkeys({*asked.values()} - {DRIVER}, question))
        }
        found[DRIVER] = own.exception() or own.result()

        ready, lacking, unknown, broken = list[str](), list[str](), [], {}
        for host, cache in caches.items():
            answer = found[asked[cache]]
            report.note(host, kernels_compiled=answer if isinstance(answer, bool) else None)
            if isinstance(answer, bool):
                (ready if answer else lacking).append(host)
            elif answer is None or isinstance(answer, NoAnswerError):
                unknown.append(host)
            else:
                broken[host] = f"dlp's kernels do not run: {answer}"
        report.fail("kernels", broken, "run 'dlp compile' there, to see the whole error")
        remedy = "run 'dlp compile' there, as the same user and with the same NUMBA_CACHE_DIR"
        report.warn("kernels", dict.fromkeys(lacking, "a solve may stall to compile some"), remedy)
        cause = f"not all were loaded within {seconds:g} s, though none was missing so far"
        report.warn("kernels", dict.fromkeys(unknown, cause), "raise --wait, to check them all")
        if workers := [host for host in ready if host != DRIVER]:
            here = "the driver and " * (DRIVER in ready)
            report.approve("kernels", f"compiled on {here}{_those(workers)}")

    def _successes(
        self, check: str, answers: Mapping[str, Value | Exception], remedy: str
    ) -> dict[str, Value]:
        """The answers that are no errors. The others are reported."""
        errors = {host: each for host, each in answers.items() if isinstance(each, Exception)}
        self._report.fail(check, errors, remedy)
        return {host: each for host, each in answers.items() if not isinstance(each, Exception)}

    def _on_driver(self, check: str, attempt: Callable[[], Value]) -> Value | None:
        """None if it fails, which is reported. A silent store is waited for as a worker is."""
        seconds = self._inquiry.wait_seconds
        try:
            return in_background(attempt).result(seconds)
        except TimeoutError:
            remedy = "see that its server is running and can be reached; or raise --wait"
            self._report.fail(check, {DRIVER: NoAnswerError(seconds)}, remedy)
        except (DlpError, OSError) as error:
            cause, _, remedy = str(error).partition("; ")
            self._report.fail(check, {DRIVER: cause}, remedy or "check the path and the rights")
        return None


def _those(workers: Collection[object]) -> str:
    return counted(len(workers), "worker")


def _trial_place(output: str, storage_options: StorageOptions) -> Files:
    """Within a URL, as rights may be granted by prefix; or in the nearest folder that exists."""
    files = locate(output, storage_options)
    if "://" not in files.location:
        path = Path(files.location)
        files = locate(next(each for each in (path, *path.parents) if os.path.isdir(each)))
    return files


def _spread(values: Collection[float], shown: Callable[[float], str]) -> str:
    """Such as "5 MB to 90 MB (median 80 MB)"."""
    least, median, most = (shown(of(values)) for of in (min, statistics.median, max))
    if least == most:
        return least
    return f"{least} to {most}" + f" (median {median})" * (len(values) > 2)


def _milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:.1f} ms"
