"""The Dask tasks that begin a session, mark it as busy and end it."""

from distributed import get_worker, secede

from dlp.engine.cluster import relay
from dlp.engine.cluster.messages import Report
from dlp.engine.cluster.session import Session, sessions
from dlp.engine.parcel import Parcel


def join(name: str, terms: Parcel) -> Report:
    """Open a session, and report how many threads fit its memory."""
    from dlp.engine.cluster.compiling import take_turns_compiling  # a scheduler needs no Numba

    worker = get_worker()
    try:
        take_turns_compiling()
        session = Session(name, terms.open(), worker)
    except Exception as error:
        return relay.report_error(error, worker)
    session.open()
    relay.listen(worker)
    return Report(Parcel.of(session.plan.threads))


def attend(name: str) -> None:
    """Run for as long as the session does, or Dask would take the worker for idle and retire it."""
    secede()
    if session := sessions.get(name):
        session.closed.wait()


def leave(names: list[str]) -> None:
    for name in names:
        if session := sessions.get(name):
            session.close()
