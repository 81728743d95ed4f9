"""The search of one pool. Its tactics take turns, by their time so far and their gains."""

from dlp.monitoring.deadline import StoppedError, exempt
from dlp.whole.exchanging import Exchanging
from dlp.whole.state import SearchState
from dlp.whole.tactics import ByReducedCost, Diving, Near, Tactic
from dlp.whole.tuning import FIRST_DIVE_TRIES, UNTIMED_ORDERS


def search_pool(state: SearchState) -> None:
    """Until the gap is closed, the pool is exhausted or patience runs out. A limit raises."""
    team = state.task.team
    try:
        _take_turns(state)
    except StoppedError:
        with exempt():
            for attempt, report in team.reports_so_far():
                attempt.tactic.learn(attempt, report)
        raise
    finally:
        team.cancel(*team.tickets)


def _take_turns(state: SearchState) -> None:
    team, near = state.task.team, state.neighbourhoods
    deadline = state.task.monitor.deadline
    orders = team.lanes if state.task.is_timed else UNTIMED_ORDERS
    first_dive = Diving(state, near.by_difference, from_the_top=True)
    tactics: list[Tactic] = [
        ByReducedCost(state),
        first_dive,
        Near(state, near.by_difference),
        Near(state, near.by_rows),
        Diving(state, near.by_rows),
    ]
    if Exchanging.applies(state):
        tactics.append(chains := Exchanging(state))
        if chains.is_ready:
            chains.step()
    # The other tactics are far quicker from a good answer.
    while first_dive.is_ready and not (first_dive.dives or state.board.is_settled):
        if state.tries >= FIRST_DIVE_TRIES:
            break
        first_dive.step()
    while not (state.board.is_settled or state.is_exhausted or state.wants_more_columns):
        ready = [tactic for tactic in tactics if tactic.is_ready]
        if not (ready or team.tickets):
            return
        tactic = min(ready, key=lambda each: each.virtual_time, default=None)
        # The driver's own work takes a lane too.
        if tactic is None or len(team.tickets) >= orders or team.has_news:
            attempt, report = team.next_report()
            attempt.tactic.take(attempt, report)
        else:
            started = deadline.spent
            tactic.step()
            tactic.spend(deadline.spent - started)
