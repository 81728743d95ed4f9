"""The functions that workers are asked to run."""

import functools
import traceback
from collections.abc import Callable
from typing import ParamSpec

from distributed import get_worker

from dlp.engine.cluster.messages import Report, Ticket
from dlp.engine.cluster.session import Session, sessions
from dlp.engine.parcel import Parcel
from dlp.engine.profile import Cost, peak_rss
from dlp.engine.workspace import MissingStateError
from dlp.errors import DlpError

Arguments = ParamSpec("Arguments")


def _reporting(task: Callable[Arguments, Report]) -> Callable[Arguments, Report]:
    @functools.wraps(task)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Report:
        try:
            return task(*args, **kwargs)
        except Exception as error:
            if not isinstance(error, DlpError):
                error.add_note(f"On {get_worker().address}:\n{traceback.format_exc()}")
            # A traceback or a cause would keep the task's blocks for as long as the report lives.
            error.__cause__ = error.__context__ = None
            return Report(error=error.with_traceback(None))

    return run


@_reporting
def join(name: str, terms: Parcel) -> Report:
    """Open a session, and report how many threads fit its memory."""
    from dlp.engine.cluster.compiling import take_turns_compiling  # a scheduler needs no Numba

    take_turns_compiling()
    session = Session(name, terms.open(), get_worker())
    session.open()
    return Report(Parcel.of(session.plan.threads))


@_reporting
def accept(ticket: Ticket, key: int, values: Parcel) -> Report:
    try:
        _session(ticket).accept(ticket, key, values.open())
    except MissingStateError:
        return Report(lacking=frozenset([ticket.session]))
    return Report()


@_reporting
def run_shard(ticket: Ticket, job: Parcel, shard: range) -> Report:
    try:
        partial = _session(ticket).run(ticket, job, shard)
    except MissingStateError:
        return Report(lacking=frozenset([ticket.session]))
    return Report(Parcel.of(partial.total), partial.cost)


@_reporting
def merge(earlier: Report, later: Report) -> Report:
    if earlier.total is None or later.total is None:
        return Report(error=earlier.error or later.error, lacking=earlier.lacking | later.lacking)
    total = Parcel.of(earlier.total.open() + later.total.open())
    return Report(total, earlier.cost.beside(later.cost).then(Cost(tasks=1, peak_rss=peak_rss())))


def blocks_done(names: list[str]) -> dict[str, int]:
    return {name: session.blocks_done for name in names if (session := sessions.get(name))}


def leave(names: list[str]) -> None:
    for name in names:
        if session := sessions.get(name):
            session.close()


def _session(ticket: Ticket) -> Session:
    if (session := sessions.get(ticket.session)) is None:
        raise MissingStateError
    return session
