"""What is found out about a projection once it is known, on all columns."""

from dataclasses import replace

from dlp.driver.answer import Answer
from dlp.methods.threshold import beta_star
from dlp.model.status import Status
from dlp.screening.solver import Task


def with_threshold(answer: Answer, task: Task, budget: int) -> Answer:
    lp, attempt = task.lp, answer.attempt
    if task.target is None or answer.status is not Status.OPTIMAL or lp.engines[0].outline.groups:
        return answer
    if (found := beta_star(lp, attempt.best.point.x, lp.spread(task.target), budget)) is None:
        return answer
    return replace(
        answer, attempt=replace(attempt, details={**attempt.details, "beta_star": found})
    )
