"""Stores and tables on a web server, which may refuse or fail."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import aiohttp
import numpy as np
import pytest
import zarr

import dlp
from dlp.storage import DamageError, open_store
from dlp.storage.remote import RemoteFiles

COSTS = [2.0, 3.0, 7.0]


class Handler(SimpleHTTPRequestHandler):
    def send_head(self):
        self.server.asked.append(self.path)
        if status := self.server.refusal(self.path):
            return self.send_error(status)
        return super().send_head()

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """It serves a store and a table. `refusal` gives the status to fail a path with, if any."""
    monkeypatch.setattr("dlp.storage.requests.RETRY_PAUSES", (0, 0))
    dlp.write(tmp_path / "lp.zarr", dlp.Problem(COSTS, [[1, 2, 4]], 4, np.inf))
    (tmp_path / "table.csv").write_text("profit,cost\n1,2\n")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.asked, server.refusal = [], lambda _: None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def compress_costs(store):
    """As a copy by another tool might be. Only Zarr itself can then read them."""
    (folder,) = store.glob("data-*/block-0/c")
    zarr.create_array(folder, data=np.array(COSTS), overwrite=True)


@pytest.mark.parametrize("chain", ["", "simplecache::"])
def test_a_store_and_a_table_are_read(server, tmp_path, chain):
    assert open_store(f"{chain}{server.url}/lp.zarr").read(0).c.tolist() == COSTS
    table = RemoteFiles(f"{chain}{server.url}/table.csv", {})
    assert table.list_files() == [""]
    assert table.ask("read", lambda fs, path: fs.size(path)) == 16
    pieces = []
    table.download("", str(tmp_path / "copy"), pieces.append)
    assert (tmp_path / "copy").read_text() == "profit,cost\n1,2\n"
    assert chain or sum(pieces) == 16  # a cache in between reports no progress


@pytest.mark.parametrize(("status", "tries"), [(401, 1), (403, 1), (429, 3), (500, 3), (503, 3)])
def test_an_error_is_named_and_only_a_passing_one_is_tried_again(server, status, tries):
    server.refusal = lambda _: status
    with pytest.raises(dlp.StoreError, match=f"the server answered {status}"):
        open_store(f"{server.url}/lp.zarr")
    assert len(server.asked) == tries
    table = RemoteFiles(f"{server.url}/table.csv", {})
    for ask in (table.list_files, table.exists):
        with pytest.raises(dlp.StoreError, match=f"the server answered {status}"):
            ask()


def test_only_a_404_means_missing(server, tmp_path):
    with pytest.raises(dlp.StoreError, match="does not exist"):
        open_store(f"{server.url}/other.zarr")
    with pytest.raises(dlp.StoreError, match="nothing was found there"):
        RemoteFiles(f"{server.url}/other.csv", {}).list_files()
    next(tmp_path.glob("lp.zarr/data-*/block-0/c/c/0")).unlink()
    with pytest.raises(DamageError, match="is missing"):
        open_store(f"{server.url}/lp.zarr").read(0)


@pytest.mark.parametrize("status", [403, 503])
@pytest.mark.parametrize("failing", ["block-0/c/c/0", "block-0/c/zarr.json"])
def test_an_error_under_a_block_is_not_taken_for_damage(server, tmp_path, status, failing):
    compress_costs(tmp_path / "lp.zarr")
    store = open_store(f"{server.url}/lp.zarr")
    server.refusal = lambda path: path.endswith(failing) and status
    with pytest.raises(dlp.StoreError, match=f"the server answered {status}") as raised:
        store.read(0)
    assert not isinstance(raised.value, DamageError)


def test_a_passing_error_is_outlasted(server, tmp_path):
    compress_costs(tmp_path / "lp.zarr")
    server.refusal = lambda path: server.asked.count(path) == 1 and 503
    assert open_store(f"{server.url}/lp.zarr").read(0).c.tolist() == COSTS


@pytest.mark.parametrize("chain", ["", "simplecache::"])
@pytest.mark.parametrize("own", [None, 7])
def test_a_download_has_no_time_limit_but_the_users(server, chain, own):
    async def get_client(**keywords):
        sessions.append(aiohttp.ClientSession(**keywords))
        return sessions[-1]

    sessions, options = [], {"get_client": get_client, "skip_instance_cache": True}
    if own:
        options["client_kwargs"] = {"timeout": aiohttp.ClientTimeout(total=own)}
    RemoteFiles(f"{chain}{server.url}/table.csv", {"http": options} if chain else options).exists()
    assert sessions[0].timeout.total == own
    assert own or sessions[0].timeout.sock_read > 0
