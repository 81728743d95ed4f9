import errno
import os

import pytest

from dlp.support.locks import NoLocksError, is_locked, try_lock
from tests.mounts import fail, local, nfs, smb, without_locks


@pytest.mark.parametrize("mount", [local, smb, nfs])
def test_a_lock_has_one_holder_at_a_time(tmp_path, monkeypatch, mount):
    mount(monkeypatch)
    lock = try_lock(path := tmp_path / "lock")
    assert (try_lock(path), is_locked(path)) == (None, True)
    lock.release()
    assert is_locked(path) is False
    assert try_lock(path) is not None


@pytest.mark.parametrize("mount", [local, nfs])
def test_another_users_file_is_waited_for_and_then_locked(tmp_path, monkeypatch, mount):
    def try_as_another_user(open_file=os.open):
        def only_to_read(path, flags, *rest):
            return fail(errno.EACCES) if flags & os.O_RDWR else open_file(path, flags, *rest)

        with monkeypatch.context() as patch:
            patch.setattr(os, "open", only_to_read)
            return try_lock(path)

    mount(monkeypatch)
    first = try_lock(path := tmp_path / "lock")
    assert try_as_another_user() is None
    first.release()
    second = try_as_another_user()
    assert second is not None
    assert try_lock(path) is None


def test_a_file_system_without_locks_says_so(tmp_path, monkeypatch):
    without_locks(monkeypatch)
    with pytest.raises(NoLocksError):
        try_lock(tmp_path / "lock")
    assert is_locked(tmp_path / "lock") is None
