"""The environment of every test. It is set here because libraries read it as they are imported."""

import atexit
import gc
import os
import signal
import socket
from pathlib import Path

import pytest

# Tests run side by side on small matrices, where BLAS's threads only compete.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# Even an S3 client that a test makes by mistake must neither seek credentials nor leave this host.
# It gets a port that is ours, and that refuses connections.
_closed = socket.socket()
_closed.bind(("127.0.0.1", 0))
atexit.register(_closed.close)
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL=f"http://127.0.0.1:{_closed.getsockname()[1]}",
    AWS_ACCESS_KEY_ID="unused",
    AWS_SECRET_ACCESS_KEY="unused",
)

pytest.register_assert_rewrite("tests.lps", "tests.reference", "tests.source_checks")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Importing makes millions of lasting objects, which the garbage collector need not search."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(items):
    """The engine's tests come first. Workers that run out steal from the end of another's list, and
    each that stole some of these would start a cluster of its own, and leave the cores idle."""
    engine = Path(__file__).with_name("engine")
    items.sort(key=lambda item: item.path.parent != engine)


@pytest.fixture(scope="module", autouse=True)
def _freeze_what_lasts():
    """So do the kernels and libraries that a module's tests load."""
    yield
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _compiled_kernels():
    """Most tests are tiny, and would otherwise try only plain Python. The processes that they
    start run as a user's do."""
    from dlp.support.interpreter import never_interpreting

    with never_interpreting():
        yield


@pytest.fixture
def newton_plans(monkeypatch):
    """auto plans for a small LP as it would for a large one of the same shape."""
    monkeypatch.setattr("dlp.solver.sizes.is_small", lambda shape: False)


@pytest.fixture
def default_sigint():
    """Ctrl-C as a terminal delivers it. A test run in the background starts with it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def subproblems_in_blocks(monkeypatch):
    """Even those of an LP so small that it would be solved as plain rows."""
    from dlp.solver import planner

    usual = planner._why_flat

    def why_flat(shape, request):
        return None if shape.subproblems.linking else usual(shape, request)

    monkeypatch.setattr(planner, "_why_flat", why_flat)
