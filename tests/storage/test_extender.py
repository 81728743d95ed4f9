import gc
import pickle
from dataclasses import replace

import pytest

import dlp
from dlp.storage import open_store
from dlp.storage.local import LocalFiles
from tests.source_checks import assert_holds, random_problem
from tests.storage.tampering import snapshot

LP = random_problem()


def first(cols):
    parts = {name: getattr(LP, name)[:cols] for name in ("c", "lower", "upper", "column_names")}
    return replace(LP, A=LP.A[:, :cols], **parts)


def append(writer, start, stop):
    span = slice(start, stop)
    writer.append(LP.c[span], LP.A[:, span], LP.lower[span], LP.upper[span], LP.column_names[span])


def begin(path, start, stop):
    """A writer that has put blocks on disk, and not committed them."""
    writer = dlp.Writer.append_to(path, block_nonzeros=12)
    append(writer, start, stop)
    return writer


@pytest.fixture
def path(tmp_path):
    dlp.write(tmp_path, first(10), blocks=2)
    return tmp_path


def test_columns_appear_at_once_and_old_readers_are_undisturbed(path):
    old, files = open_store(path), snapshot(path)
    with begin(path, 10, 25):
        assert_holds(open_store(path), first(10))
    begin(path, 25, 40).close()

    assert_holds(open_store(path), LP)
    assert open_store(path).fingerprint != old.fingerprint
    assert_holds(old, first(10))
    assert_holds(pickle.loads(pickle.dumps(old)), first(10))
    now = snapshot(path)
    assert [name for name in files if now[name] != files[name]] == ["zarr.json"]


def test_a_store_without_columns_is_extended(tmp_path):
    dlp.write(tmp_path, replace(first(0), column_names=None))
    begin(tmp_path, 0, 40).close()
    assert_holds(open_store(tmp_path), LP)


def test_an_error_or_an_empty_append_leaves_no_trace(path):
    files = snapshot(path)
    with pytest.raises(KeyError), begin(path, 10, 40):
        raise KeyError
    with dlp.Writer.append_to(path) as writer:
        with pytest.raises(dlp.InputError, match="A has 1 rows, but the LP has 5"):
            writer.append([1], [[1]], names=["short"])
        with pytest.raises(dlp.InputError, match="only some columns have names"):
            writer.append(LP.c, LP.A)
    assert snapshot(path) == files


def test_of_two_writers_the_first_to_close_wins(path):
    earlier = begin(path, 10, 30)
    later = begin(path, 10, 20)
    earlier.close()
    with pytest.raises(dlp.StoreError, match="changed by another writer"):
        later.close()
    assert_holds(open_store(path), first(30))
    assert len(list(path.glob("data-*/added-*"))) == 1


def test_a_replacement_does_not_undo_columns_that_were_added_meanwhile(path):
    replacement = dlp.Writer(path, 0, 1, overwrite=True)
    begin(path, 10, 40).close()
    with pytest.raises(dlp.StoreError, match="changed by another writer"):
        replacement.close()
    assert_holds(open_store(path), LP)


def test_the_blocks_of_a_writer_that_is_gone_are_removed_by_the_next(path):
    begin(path, 10, 30)
    gc.collect()
    assert len(list(path.glob("data-*/added-*"))) == 1
    dlp.Writer.append_to(path).close()
    assert list(path.glob("data-*/added-*")) == []


def test_columns_are_not_added_to_a_store_that_was_replaced(path):
    writer = begin(path, 10, 40)
    dlp.write(path, first(5), overwrite=True)
    with pytest.raises(dlp.StoreError, match="changed by another writer"):
        writer.close()
    assert_holds(open_store(path), first(5))
    assert len(list(path.glob("data-*"))) == 1


def test_a_commit_that_took_effect_survives_its_error(path, monkeypatch):
    commit = LocalFiles.replace

    def commit_and_fail(*arguments):
        commit(*arguments)
        raise dlp.StoreError("the answer was lost")

    monkeypatch.setattr(LocalFiles, "replace", commit_and_fail)
    with pytest.raises(dlp.StoreError, match="the answer was lost"):
        begin(path, 10, 40).close()
    assert_holds(open_store(path), LP)


def test_many_appends_can_be_cut_anew_in_place(path):
    begin(path, 10, 40).close()
    dlp.write(path, path, blocks=1, overwrite=True)
    assert_holds(open_store(path), LP)
    assert len(open_store(path).outline.extents) == 1


def test_a_missing_store_is_not_created(tmp_path):
    with pytest.raises(dlp.StoreError, match="does not exist"):
        dlp.Writer.append_to(tmp_path / "missing")
    assert not any(tmp_path.iterdir())
