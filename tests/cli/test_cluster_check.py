"""The workers are in this process. cluster/bed tries private disks and a network that fails."""

import asyncio
import json
import os
import socket
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dlp
from dlp.cli import cluster_check
from dlp.cli.cluster_check import KERNEL_PROGRAM
from dlp.experiments.checkup import checks, probes, versions
from dlp.experiments.checkup.report import ClusterReport
from dlp.storage.location import locate
from tests.clusters import in_process


@pytest.fixture(scope="module")
def cluster():
    with in_process(workers=3) as client:
        yield client.cluster


@pytest.fixture
def workers(cluster):
    return sorted(cluster.workers.values(), key=lambda worker: worker.address)


@pytest.fixture
def check(cli, cluster, monkeypatch):
    """It neither loads the kernels nor goes by this machine's disk and load."""
    monkeypatch.setattr(cluster_check, "KERNEL_PROGRAM", "pass")
    monkeypatch.setattr(checks, "LEAST_SCRATCH", 1)
    monkeypatch.setattr(checks, "SLOW_LINK", 1)
    monkeypatch.setattr("dlp.engine.cluster.inquiry.LINK_BYTES", (1 << 16, 1 << 18))
    return lambda words="": cli(f"cluster-check --scheduler {cluster.scheduler_address} {words}")


def found(ended, verdict="failed"):
    """The check and the hosts of each such finding. Every one must have a remedy."""
    findings = [each for each in ended.json["findings"] if each["verdict"] == verdict]
    assert all(each["remedy"] for each in findings)
    assert ended.json["passed"] == (ended.code == 0)
    return [(each["check"], each["hosts"]) for each in findings]


async def never(**_):
    await asyncio.Event().wait()


def test_a_sound_cluster_passes_every_check_and_is_left_as_it_was(check, workers):
    ended = check("factory.zarr --output new/solution.zarr --expect 3 --json")
    assert (ended.code, found(ended)) == (0, [])
    made = {each["check"] for each in ended.json["findings"]}
    assert made == {"workers", "versions", "store", "output", "scratch", "links", "kernels"}
    hosts = ended.json["hosts"]
    assert hosts["scheduler"]["versions"]["NumPy"] == np.__version__
    for worker in workers:
        own = hosts[worker.address]
        assert own["versions"]["dlp"] == dlp.__version__
        assert (own["unreached"], own["scratch_folder"]) == ([], worker.local_directory)
        assert own["link"]["peer"] != worker.address
        assert min(own["link"]["bytes_per_second"], own["read_bytes_per_second"]) > 0
    assert os.listdir() == ["factory.zarr"]


def test_a_table_is_read_by_the_workers_only_if_it_is_parquet(check):
    os.mkdir("offers")
    pq.write_table(pa.table({"value": [1, 2]}), "offers/part-0.parquet")
    Path("offers.csv").write_text("value\n1\n")
    assert "table     ok       3 workers read" in check("--table offers").out
    assert ("table", ["driver"]) in found(check("--table offers.csv --json"), "warning")
    assert found(check("--table missing --json")) == [("table", ["driver"])]


def test_an_output_at_a_url_is_tried_and_left_empty(check, bucket):
    options = " ".join(f"--storage-option '{k}={json.dumps(v)}'" for k, v in bucket.options.items())
    ended = check(f"--output {bucket.url}/solution.zarr {options}")
    assert "output    ok       3 workers wrote there" in ended.out
    assert locate(bucket.url, bucket.options).names() == []


@pytest.mark.parametrize(
    ("name", "version", "verdict"),
    [("dlp", "0.0.1", "failed"), ("Python", "3.1.0", "failed"), ("Numba", "0.1", "warning")],
)
def test_another_version_is_named(check, workers, monkeypatch, name, version, verdict):
    package = next(each for each in versions.PACKAGES if each.name == name)
    ours, driver = package.version(), threading.get_ident()
    other = replace(package, version=lambda: ours if threading.get_ident() == driver else version)
    monkeypatch.setattr(versions, "PACKAGES", [other])
    ended = check("--json")
    assert ("versions", ["scheduler", *(each.address for each in workers)]) in found(ended, verdict)
    assert f"{name} is {version}, but this process has {ours}" in ended.out
    assert ended.code == (verdict == "failed")


def test_a_patch_of_python_may_differ_and_only_workers_need_pyarrow():
    report, (python, *_, pyarrow) = ClusterReport(), versions.PACKAGES
    assert versions.compare(report, python, "3.12.1", {"a": "3.12.9", "b": "3.13.1"}) == {"b"}
    lacking = dict.fromkeys(["scheduler", "c"], ImportError("no pyarrow"))
    assert versions.compare(report, pyarrow, "18", lacking) == set()
    assert [(each.verdict, each.hosts) for each in report.findings] == [
        ("failed", ("b",)),
        ("warning", ("c",)),
    ]


def test_a_silent_worker_is_named_and_the_others_are_still_checked(check, workers, monkeypatch):
    monkeypatch.setitem(workers[1].handlers, "run", never)
    ended = check("factory.zarr --wait 6 --json")
    assert found(ended) == [("workers", [workers[1].address])]
    assert "2 workers read a block" in ended.out


def test_workers_that_cannot_reach_one_say_which(check, workers, monkeypatch):
    monkeypatch.setitem(workers[0].handlers, "echo", never)
    ended = check("--wait 6 --json")
    assert found(ended) == [("links", [workers[1].address, workers[2].address])]
    assert ended.json["hosts"][workers[1].address]["unreached"] == [workers[0].address]


def test_each_worker_reads_another_block_and_tries_its_own_disk(check, workers, monkeypatch):
    dlp.generate.golikov("lp.zarr", 5, 300, 0.5, blocks=3)
    read = dlp.storage.Store.read

    def lacking_one(store, index):
        if index == 2:
            raise dlp.StoreError("block 2 is missing")
        return read(store, index)

    monkeypatch.setattr(dlp.storage.Store, "read", lacking_one)
    monkeypatch.setattr(workers[0], "local_directory", os.path.abspath("gone"))
    ended = check("lp.zarr --quiet")
    assert (ended.code, ended.err) == (1, "")
    assert f"store     failed   {workers[2].address}: block 2 is missing\n" in ended.out
    assert f"scratch   failed   {workers[0].address}: cannot keep" in ended.out
    assert ended.out.count(" remedy ") >= 2


def test_what_the_driver_lacks_and_what_is_only_poor(check, workers, monkeypatch):
    monkeypatch.setattr(checks, "LEAST_SCRATCH", 10**18)
    monkeypatch.setattr(checks, "SLOW_LINK", 10**18)
    ended = check("missing.zarr --json")
    assert found(ended) == [("store", ["driver"])]
    addresses = [each.address for each in workers]
    assert all((name, addresses) in found(ended, "warning") for name in ("scratch", "links"))


def test_a_worker_writes_nothing_where_it_does_not_see_the_drivers_file(tmp_path):
    assert not probes.write_beside_mark(locate(tmp_path / "own"), "worker-0")
    assert os.listdir(tmp_path) == []


def test_an_empty_cache_is_found_without_compiling(check, workers, monkeypatch):
    monkeypatch.setattr(cluster_check, "KERNEL_PROGRAM", KERNEL_PROGRAM)
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.path.abspath("cache"))
    ended = check("--wait 120 --json")
    assert ("kernels", ["driver", *(each.address for each in workers)]) in found(ended, "warning")
    assert "may stall to compile" in ended.out
    assert (ended.code, list(Path("cache").rglob("*.nbc"))) == (0, [])


def test_too_few_workers_and_no_scheduler_are_failures(cli):
    with in_process(workers=0) as client:
        ended = cli(f"cluster-check --scheduler {client.scheduler.address} --wait 2 --json")
    assert found(ended) == [("workers", ["scheduler"])]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        ended = cli(f"cluster-check --scheduler {address} --wait 0.3 --json")
    assert (ended.code, found(ended)) == (1, [("scheduler", ["scheduler"])])


def test_a_hundred_causes_take_a_few_lines():
    report = ClusterReport()
    report.fail("store", {f"worker{k}": f"no block {k}" for k in range(100)}, "mend it")
    report.fail("links", {f"worker{k}": "cut off" for k in range(100)}, "mend it")
    lines = list(cluster_check._lines(report))
    assert len(lines) == 13
    assert "and 95 more, which --json lists" in lines[10]
    assert "worker0, worker1, worker2 and 97 more: cut off" in lines[11]


@pytest.mark.parametrize(
    ("words", "cause"), [("--wait 0", "positive"), ("--expect 0", "at least"), ("a.mps", "convert")]
)
def test_bad_input_is_refused(check, words, cause):
    assert cause in check(words).refusal
