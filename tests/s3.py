"""An S3 server on loopback, for tests of stores at URLs. Import both fixtures to use `bucket`."""

import logging
import threading
import urllib.request
import uuid
from dataclasses import dataclass

import pytest

KEY = "dummy-key-id"
SECRET = "dummy/secret+value"


class Server:
    """moto's S3, which answers the next `failures` requests, HEAD aside, with `failure`.

    Requests wait while `thawed` is clear, and each is first shown to `on_request`.
    """

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        self.failures = 0
        self.failure = ("500 Internal Server Error", "InternalError", "try again")
        self.thawed = threading.Event()
        self.thawed.set()
        self.on_request = None
        self._moto = DomainDispatcherApplication(create_backend_app)
        self.http = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.endpoint = f"http://127.0.0.1:{self.http.server_port}"

    def _answer(self, environ, start_response):
        if self.on_request is not None:
            self.on_request(environ)
        self.thawed.wait()
        if self.failures <= 0 or environ["REQUEST_METHOD"] == "HEAD":
            return self._moto(environ, start_response)
        self.failures -= 1
        status, code, message = self.failure
        start_response(status, [("Content-Type", "application/xml")])
        return [f"<Error><Code>{code}</Code><Message>{message}</Message></Error>".encode()]


@dataclass(frozen=True)
class Bucket:
    url: str
    options: dict
    server: Server


@pytest.fixture(scope="session")
def s3_server():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = Server()
    thread = threading.Thread(target=server.http.serve_forever, daemon=True)
    thread.start()
    yield server
    server.http.shutdown()
    thread.join()


@pytest.fixture
def bucket(s3_server):
    """An empty bucket, with the `storage_options` that reach it."""
    name = f"bucket-{uuid.uuid4().hex}"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    direct.open(urllib.request.Request(f"{s3_server.endpoint}/{name}", method="PUT")).close()
    options = {
        "key": KEY,
        "secret": SECRET,
        "endpoint_url": s3_server.endpoint,
        "client_kwargs": {"region_name": "us-east-1"},
        # No client retries, not even a test's own, and none sends anything through a proxy.
        "config_kwargs": {"retries": {"total_max_attempts": 1}, "proxies": {}},
    }
    yield Bucket(f"s3://{name}", options, s3_server)
    s3_server.failures, s3_server.on_request = 0, None
    s3_server.thawed.set()
