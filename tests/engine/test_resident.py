import threading
import weakref

import numpy as np
import pytest

from dlp.engine.lp import LP
from dlp.engine.resident import ResidentEngine
from dlp.kernels import matrix
from tests.engine.probes import costs, fail_at, ramp, shifted, start, summed

TOTAL = float(np.arange(60).sum())


@pytest.fixture(params=[1, 6], ids=["one block", "six blocks"])
def lp(request):
    source = ramp()
    blocks = list(source.blocks())
    blocks = [matrix.join(blocks)] if request.param == 1 else blocks
    with ResidentEngine(blocks, source.outline) as engine:
        yield LP.of(engine)


def test_results_come_in_the_order_of_the_blocks(lp):
    assert lp.sweep(start, lp.block) in ([0], [0, 10, 20, 30, 40, 50])
    assert np.concatenate(list(lp.stream(lp.derive(costs, lp.block)))).tolist() == [*range(60)]


def test_state_is_computed_once_and_freed_with_its_handle(lp):
    made = []

    def watched(block):
        made.append(weakref.ref(value := np.array(block.c)))
        return value

    first = lp.define(watched, lp.block)
    assert [lp.sweep(summed, first) for _ in range(2)] == [TOTAL, TOTAL]
    second = lp.define(shifted, first, 1.0)
    del first
    assert lp.sweep(summed, second) == TOTAL + 60
    assert [each() for each in made] == [None] * len(lp.engines[0].outline.extents)


def test_a_pass_that_fails_spoils_no_later_one(lp):
    x = lp.define(shifted, lp.define(costs, lp.block), 1.0)
    assert lp.sweep(summed, x) == TOTAL + 60
    with pytest.raises(ZeroDivisionError):
        lp.sweep(fail_at, lp.block, 0, ZeroDivisionError())
    assert lp.sweep(summed, x) == TOTAL + 60


def test_closing_leaves_no_thread():
    source, before = ramp(), threading.active_count()
    with ResidentEngine(list(source.blocks()), source.outline) as engine:
        lp = LP.of(engine)
        lp.sweep(start, lp.block)
        assert threading.active_count() > before
    assert threading.active_count() == before
