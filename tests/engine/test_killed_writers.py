"""A store is whole, and the same, whichever process dies while workers write it."""

import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import dlp
from tests.clusters import eventually
from tests.stores import contents

LP = {"rows": 20, "cols": 1_000_000, "density": 0.2, "blocks": 64}


def await_blocks(path, count):
    eventually(lambda: len(list(path.glob("data-*/block-*"))) >= count)


def test_a_worker_is_killed(hosts, client, tmp_path):
    chance = random.Random(27)
    dlp.generate.golikov(tmp_path / "a", **LP)
    victim = chance.choice(hosts.workers(2))
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(dlp.generate.golikov, tmp_path / "b", **LP, client=client)
        await_blocks(tmp_path / "b", chance.randint(1, 16))
        victim.kill()
        with pytest.raises(dlp.StoreError, match="incomplete"):
            dlp.open(tmp_path / "b")
        writing.result()
    victim.wait()
    assert contents(tmp_path / "b") == contents(tmp_path / "a")


@pytest.mark.usefixtures("client")
def test_the_driver_is_killed_and_its_workers_go_on_beside_the_next_writer(hosts, tmp_path):
    dlp.generate.golikov(tmp_path / "a", 5, 100)
    dlp.generate.golikov(path := tmp_path / "b", 5, 100)
    where = f"overwrite=True, client={hosts.address!r}"
    script = f"import dlp; dlp.generate.golikov({str(path)!r}, **{LP}, {where})"
    with subprocess.Popen([sys.executable, "-c", script]) as driver:
        try:
            await_blocks(path, 3)
        finally:
            driver.kill()
    assert dlp.open(path).shape == (5, 100)
    dlp.generate.golikov(path, 5, 100, overwrite=True)
    eventually(lambda: not any(hosts.client.processing().values()))
    assert contents(path) == contents(tmp_path / "a")
