"""Attempts that die, repeat, or wake long after their store was committed."""

import shutil
from contextlib import ExitStack, suppress

import pytest

from dlp.errors import StoreError
from dlp.sources.problem import as_source
from dlp.storage import open_store, write_store
from dlp.storage.builder import Copying, StoreBuilder
from dlp.storage.inbox import NotSharedError
from dlp.storage.location import locate
from tests.source_checks import assert_holds, random_problem
from tests.stores import contents

OLD, NEW = random_problem(seed=1), random_problem(seed=2)
COPYING = Copying.of(as_source(OLD, 2), None)


@pytest.fixture(params=["folder", "s3"])
def place(request, tmp_path):
    if request.param == "folder":
        return tmp_path / "lp.zarr", None
    bucket = request.getfixturevalue("bucket")
    return f"{bucket.url}/lp.zarr", bucket.options


def deliver(builder):
    return builder.delivery.write(0, COPYING.pieces(COPYING.edges))


def commit_with_a_frozen_twin(place, stack):
    """Returns a function that wakes the twin, which had written one chunk of the first block."""
    with StoreBuilder(place[0], False, place[1]) as builder:
        with builder.delivery.inbox as inbox:
            twin = stack.enter_context(inbox.attempt())
            twin.write("block-0/c/c/0", (chunk := COPYING.source.read(0).c.tobytes()))
            delivered = deliver(builder)
        builder.accept([delivered], lambda _: None)
        builder.commit(COPYING.header())

    def wake():
        with suppress(StoreError), stack:
            twin.write("block-0/c/c/0", chunk)

    return builder, wake


def test_a_twin_that_wakes_after_the_commit_changes_nothing(place, tmp_path):
    write_store(tmp_path / "alone.zarr", COPYING.source)
    builder, wake = commit_with_a_frozen_twin(place, ExitStack())
    wake()
    with pytest.raises(NotSharedError):
        deliver(builder)
    assert contents(*place) == contents(tmp_path / "alone.zarr")


def test_a_twin_that_wakes_after_an_overwrite_leaves_nothing(place):
    _, wake = commit_with_a_frozen_twin(place, ExitStack())
    write_store(place[0], as_source(NEW), overwrite=True, storage_options=place[1])
    before = contents(*place), sorted(locate(*place).names())
    wake()
    assert (contents(*place), sorted(locate(*place).names())) == before
    assert_holds(open_store(*place), NEW)


def test_a_twin_does_not_bring_back_a_store_that_was_removed(tmp_path):
    _, wake = commit_with_a_frozen_twin((tmp_path / "lp.zarr", None), ExitStack())
    shutil.rmtree(tmp_path / "lp.zarr")
    wake()
    assert list(tmp_path.iterdir()) == []


def test_what_a_dead_twin_uploads_to_a_discarded_draft_does_not_block_the_path(bucket):
    url = f"{bucket.url}/lp.zarr"
    with StoreBuilder(url, False, bucket.options) as builder:
        inbox = builder.delivery.inbox
    inbox.files.write(f"{inbox.group}/block-0/c/c/0", b"late")
    write_store(url, as_source(NEW), storage_options=bucket.options)
    assert inbox.group not in inbox.files.names()


def test_a_second_attempt_leaves_the_files_that_a_reader_may_have_mapped(tmp_path):
    with StoreBuilder(tmp_path, False, None) as builder, builder.delivery.inbox:
        first = deliver(builder)
        (chunk,) = tmp_path.glob("data-*/block-0/c/c/0")
        before = chunk.stat()
        assert deliver(builder) == first
        assert (chunk.stat().st_ino, chunk.stat().st_mtime_ns) == (
            before.st_ino,
            before.st_mtime_ns,
        )


def test_a_url_whose_files_are_rewritten_in_place_takes_no_attempts(tmp_path):
    with (
        StoreBuilder(f"local://{tmp_path}/lp.zarr", False, None) as builder,
        builder.delivery.inbox,
        pytest.raises(StoreError, match="neither a folder nor in an object store"),
    ):
        deliver(builder)
