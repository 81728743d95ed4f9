"""What the process tells its caller."""

from enum import IntEnum

from dlp.model.status import Status
from dlp.results.result import Result


class ExitCode(IntEnum):
    SUCCESS = 0
    NOT_SOLVED = 1
    BAD_INPUT = 2
    # As a shell reports a death by SIGINT and by SIGPIPE.
    ABORTED = 130
    CLOSED_PIPE = 141

    @classmethod
    def of(cls, solved: bool) -> "ExitCode":
        return cls.SUCCESS if solved else cls.NOT_SOLVED

    @classmethod
    def of_result(cls, result: Result, solved: bool) -> "ExitCode":
        aborted = result.status is Status.INTERRUPTED and not result._has_point
        return cls.ABORTED if aborted else cls.of(solved)
