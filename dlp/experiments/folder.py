"""The folder that an experiment's tables and plots go to."""

import csv
import io
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from dlp.display.canvas import render, require_matplotlib
from dlp.errors import DlpWarning, InputError
from dlp.formats.output import check_output, create
from dlp.formats.solution_csv import as_cell
from dlp.support.extras import MissingExtraError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Folder:
    """Without matplotlib it takes only tables, and without a path nothing."""

    def __init__(self, path: str | None, names: Iterable[str], overwrite: bool) -> None:
        """Checks the place of every file that is to come."""
        self.written: list[str] = []
        self._path, self._overwrite, self._draws = path, overwrite, False
        if path is None:
            return
        if not path:
            raise InputError("the output's path is empty; give a folder")
        for name in names:
            check_output(os.path.join(path, name), overwrite)
        try:
            require_matplotlib("drawing plots")
            self._draws = True
        except MissingExtraError as error:
            warnings.warn(f"writing only CSV: {error}", DlpWarning, stacklevel=2)

    def write_table(self, name: str, records: Sequence[Mapping[str, object]]) -> None:
        """A table may be written again as it grows. None is an empty cell."""
        if not records:
            return
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(records[0])
        for record in records:
            writer.writerow(as_cell(v) if isinstance(v, str) else v for v in record.values())
        # Excel needs a mark to read UTF-8, but it trips some programs, so ASCII goes without.
        encoding = "ascii" if text.getvalue().isascii() else "utf-8-sig"
        self._write(name, text.getvalue().encode(encoding, "backslashreplace"))

    def write_plot(self, name: str, draw: Callable[[], "Figure"]) -> None:
        if self._draws:
            self._write(name, render(draw()))

    def _write(self, name: str, content: bytes) -> None:
        if self._path is None:
            return
        path = os.path.join(self._path, name)
        again = path in self.written
        with create(path, self._overwrite or again) as file:
            file.write(content)
        if not again:
            self.written.append(path)
