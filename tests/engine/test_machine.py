"""Default threads and memory under the limits of a container, on a machine of 64 cores and 1 TB."""

import os
import resource
from types import SimpleNamespace

import psutil
import pytest

import dlp
from dlp.engine import machine
from dlp.engine.launch import launch
from dlp.generate import drawing
from dlp.model.options import Options
from tests.engine.probes import ramp

TB = 10**12


@pytest.fixture
def confine(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=TB))
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)

    def write(membership, files):
        for name, text in {"cgroup": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n" if text else "")

    return write


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "1000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "9000000 100000"}, 64),
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "40000 10000"}, 4),
        ("3:cpu,cpuacct:/a", {"cpu/a/cpu.cfs_quota_us": 500, "cpu/a/cpu.cfs_period_us": 100}, 5),
        ("3:cpu:/a", {"cpu/a/cpu.cfs_quota_us": -1, "cpu/a/cpu.cfs_period_us": 100}, 64),
        ("", {}, 64),
    ],
)
def test_cores_heed_a_cpu_quota(confine, membership, files, cores):
    confine(membership, files)
    assert machine.usable_cores() == cores


@pytest.mark.parametrize(
    ("membership", "files", "limit"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 5000}, 5000),
        ("0::/", {"memory.max": 7000, "memory.high": "max"}, 7000),
        ("0::/a/b", {"a/b/memory.max": 7000, "a/memory.high": 6000}, 6000),
        ("3:cpu:/a\n2:memory:/a", {"memory/a/memory.limit_in_bytes": 9000}, 9000),
        ("2:memory:/a", {"memory/a/memory.soft_limit_in_bytes": 8000}, 8000),
        ("2:memory:/a", {"memory/a/memory.limit_in_bytes": 2**63 - 4096}, TB),
        # In a container, the group's own folder is mounted as the root.
        ("2:memory:/docker/1f", {"memory/memory.limit_in_bytes": 9000}, 9000),
        ("", {}, TB),
    ],
)
def test_memory_heeds_the_tightest_limit(confine, membership, files, limit):
    confine(membership, files)
    assert machine.usable_memory() == limit


def test_memory_heeds_a_limit_on_the_resident_set(confine, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (3000, 4000))
    assert machine.usable_memory() == 4000


def test_limits_that_change_between_calls_are_heeded(confine):
    confine("0::/a", {"a/cpu.max": "200000 100000", "a/memory.max": 5000})
    assert (machine.usable_cores(), machine.usable_memory()) == (2, 5000)
    confine("0::/a", {"a/cpu.max": "300000 100000", "a/memory.max": 7000})
    assert (machine.usable_cores(), machine.usable_memory()) == (3, 7000)
    confine("0::/a", {"memory.high": 6000})  # a file that was not there
    assert machine.usable_memory() == 6000
    confine("0::/b", {"b/cpu.max": "400000 100000", "b/memory.max": 4000})
    assert (machine.usable_cores(), machine.usable_memory()) == (4, 4000)


def test_each_controller_is_read_in_its_own_version(confine):
    files = {"memory/a/memory.limit_in_bytes": 9000, "b/cpu.max": "200000 100000"}
    confine("2:memory:/a\n1:name=systemd:/c\n0::/b", files)
    assert (machine.usable_cores(), machine.usable_memory()) == (2, 9000)


def test_a_solve_plans_within_the_limits(confine):
    confine("0::/", {"cpu.max": "300000 100000", "memory.high": 2 * 10**9})
    with launch(ramp(), Options()) as (_, plan):
        assert plan.threads == 3  # which is also what BLAS gets for a large factorisation
        assert plan.working_set_bytes == pytest.approx((1.4e9 - 2e8) / 4)


def test_a_generator_keeps_to_the_quota(confine, tmp_path, monkeypatch):
    confine("0::/", {"cpu.max": "300000 100000"})
    sizes, pool = [], drawing.ThreadPoolExecutor
    monkeypatch.setattr(
        drawing, "ThreadPoolExecutor", lambda size, **_: sizes.append(size) or pool(size)
    )
    dlp.generate.golikov(tmp_path / "lp.zarr", 5, 50, 0.5)
    assert sizes == [3]
