"""The deadline by itself: what it breaks off, and which threads have it."""

import pytest

from dlp.monitoring.background import DeadlinePool
from dlp.monitoring.deadline import Deadline, StoppedError, current_deadline, exempt, heed, phase


def test_only_a_phase_is_broken_off():
    with Deadline(0).applied():
        heed()
        with phase("sorting"):
            with exempt():
                heed("saving")
            with pytest.raises(StoppedError, match="time ran out while sorting"):
                heed()


def test_exempt_work_is_not_stopped_but_gives_up_on_a_silent_store():
    with Deadline().applied() as own, exempt():
        assert not current_deadline().impatient
        own.interrupt()
        assert (current_deadline().reached, current_deadline().impatient) == (None, True)


def test_threads_have_the_deadline_of_their_creator():
    def seen():
        return current_deadline().reached, current_deadline().impatient

    with Deadline().applied() as own, DeadlinePool(1, "test") as pool:
        assert pool.submit(seen).result() == (None, False)
        own.interrupt()
        assert pool.submit(seen).result() == ("interrupted", True)
