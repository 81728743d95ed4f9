"""What a reader refuses in a file, and how it reports: errors at once, and warnings at the end."""

import warnings

from dlp.errors import DlpWarning, InputError

MAX_ROWS = 1_000_000
"""A file may have at most this many rows, since they are held in memory."""

MAX_NAME = 4096
"""The most characters in a name, or in any other word."""

MAX_MPS_LINE = 65_536
"""The most characters in a line of an MPS file. LP files may have lines of any length."""

TOO_MANY_ROWS = f"there are more than {MAX_ROWS:,} rows, the limit; write a store instead"
NAME_TOO_LONG = f"a name or number is longer than the limit of {MAX_NAME:,} characters"


_QUOTED_CHARACTERS = 80


class LineError(InputError):
    """A fault that can be pinned to one line of a model file."""

    reached: int = 0
    """How far the reading had got, which may be well past the line at fault."""


class Report:
    """The messages about one reading of one file."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.reached = 0  # the lines before this one have been understood
        self._warnings: dict[str, str] = {}

    def error(self, line: int, cause: str) -> LineError:
        error = LineError(f"{self.path}, line {line}: {cause}")
        error.reached = max(int(line), self.reached)
        return error

    def not_linear(self, line: int, part: str, first: str = "") -> LineError:
        """`first` is the text of the part's first entry."""
        entry = f", beginning with {quote(' '.join(first.split()))}" if first else ""
        return self.error(line, f"the model is not a linear program: it has {part}{entry}")

    def not_separable(self, line: int, first: str, second: str) -> LineError:
        return self.not_linear(
            line,
            f"the product of {quote(first)} and {quote(second)} in its objective; a quadratic "
            "objective must be diagonal, so give each sum that is squared a column and a row",
        )

    def warn(self, kind: str, line: int, message: str) -> None:
        """Note a warning, unless one of this kind is noted already."""
        self._warnings.setdefault(kind, f"{self.path}, line {line}: {message}")

    def has_warned(self, kind: str) -> bool:
        return kind in self._warnings

    def issue_warnings(self) -> None:
        for message in self._warnings.values():
            warnings.warn(message, DlpWarning, stacklevel=3)


def quote(text: str) -> str:
    """Text from a file, made safe and short enough for a message."""
    return repr(text if len(text) <= _QUOTED_CHARACTERS else text[:_QUOTED_CHARACTERS] + "...")
