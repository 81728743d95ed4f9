"""The Dask tasks that begin a session, mark it as busy and end it."""

import asyncio
from typing import Any

from distributed import get_worker, secede

from dlp.engine.cluster import relay
from dlp.engine.cluster.messages import Report
from dlp.engine.cluster.session import Session, sessions
from dlp.engine.packing import Packed


def join(name: str, terms: Packed) -> Report:
    """Open a session, and report how many threads fit its memory."""
    from dlp.engine.cluster.compiling import take_turns_compiling  # a scheduler needs no Numba

    worker: Any = get_worker()
    try:
        take_turns_compiling()
        session = Session(name, terms.open(), worker)
    except Exception as error:
        return relay.report_error(error, worker)
    asyncio.run_coroutine_threadsafe(session.open(), worker.loop.asyncio_loop).result()
    relay.listen(worker)
    return Report(Packed.of(session.plan.threads))


def attend(name: str) -> None:
    """Run for as long as the session does, or Dask would take the worker for idle and retire it."""
    secede()
    if session := sessions.get(name):
        session.closed.wait()


def leave(names: list[str]) -> None:
    for name in names:
        if session := sessions.get(name):
            session.close()
