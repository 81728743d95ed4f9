"""A worker's answer to a request: its own shards, and those of the workers below it in the tree."""

import asyncio
import traceback
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from typing import Any

from distributed.protocol.serialize import to_serialize

from dlp.engine.cluster.messages import (
    OPERATION,
    Delivery,
    Inquiry,
    Order,
    Report,
    Request,
    Round,
    Shard,
    Ticket,
    send,
)
from dlp.engine.cluster.session import Session, sessions
from dlp.engine.packing import Packed
from dlp.engine.profile import peak_rss
from dlp.engine.workspace import MissingStateError, Partial
from dlp.errors import DlpError

Outcome = Partial | Report
"""A sum that is here and not yet packed, one that came from below, or a failure."""


def listen(worker: Any) -> None:
    async def serve(request: Request) -> dict[str, Any]:
        return {"report": to_serialize(await _answer(worker, request))}

    worker.handlers[OPERATION] = serve


def report_error(error: Exception, worker: Any) -> Report:
    if not isinstance(error, DlpError):
        error.add_note(f"On {worker.address}:\n{''.join(traceback.format_exception(error))}")
    error.__cause__ = error.__context__ = None  # these need not be picklable
    return Report(error=error.with_traceback(None))


def branches(orders: Sequence[Order]) -> list[Sequence[Order]]:
    """The orders after the first, in two halves. So the tree depends on their number alone."""
    middle = 1 + len(orders) // 2
    return [half for half in (orders[1:middle], orders[middle:]) if half]


async def _answer(worker: Any, request: Request) -> Report:
    ticket = request.ticket
    if (session := sessions.get(ticket.session)) is None:
        return Report.of_loss(ticket)

    def in_thread(work: Callable[..., Any], *args: Any) -> Awaitable[Any]:
        """In Dask's own pool, so that other clients' tasks get their turn."""

        def guarded() -> Any:
            try:
                return work(*args)
            except MissingStateError:
                return Report.of_loss(ticket)
            except Exception as error:
                return report_error(error, worker)

        return asyncio.wrap_future(worker.executors["default"].submit(guarded))

    match request:
        case Inquiry():
            return Report(Packed.of(session.blocks_done))
        case Delivery():
            return await in_thread(_accept, session, request)
        case Round(job, orders):
            below = [_pass_on(worker, Round(job, tuple(half))) for half in branches(orders)]
            # The others are sent their orders first, while no kernel's thread wants the GIL.
            passed = [asyncio.ensure_future(each) for each in below]
            await asyncio.sleep(0)
            own = [in_thread(_run, session, ticket, job, shard) for shard in orders[0].shards]
            return await in_thread(_sum, await asyncio.gather(*own, *passed))


def _pass_on(worker: Any, round_: Round) -> Awaitable[Report]:
    return send(round_, getattr(worker.rpc(round_.ticket.address), OPERATION))


def _accept(session: Session, delivery: Delivery) -> Report:
    session.accept(delivery.ticket, delivery.key, delivery.values.open())
    return Report()


def _run(session: Session, ticket: Ticket, job: Packed, shard: Shard) -> Partial:
    return session.run(ticket, replace(job, vectors=shard.vectors), shard.blocks)


def _sum(outcomes: list[Outcome]) -> Report:
    if failed := [each for each in outcomes if isinstance(each, Report) and each.failed]:
        error = next((report.error for report in failed if report.error), None)
        return Report(error=error, lost=frozenset().union(*(report.lost for report in failed)))
    total = _opened(outcomes[0])
    for outcome in outcomes[1:]:
        total += _opened(outcome)
    cost = replace(total.cost, peak_rss=max(total.cost.peak_rss, peak_rss()))
    return Report(Packed.of(total.total), cost)


def _opened(outcome: Outcome) -> Partial:
    return Partial(outcome.open(), outcome.cost) if isinstance(outcome, Report) else outcome
