"""`dlp compile`."""

import os
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable

from dlp.cli import flags
from dlp.cli.printing import ExitCode, line, summarise, tell
from dlp.errors import ResourceError
from dlp.support.compiling import announcing

SUMMARY = "compile the kernels into Numba's cache now, so that no solve waits for them"


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    from dlp.cli import rehearsal
    from dlp.support.interpreter import never_interpreting
    from dlp.support.jit import KERNELS

    started, folders = time.perf_counter(), set[str]()
    with never_interpreting(), announcing(False):
        for number, (title, scene) in enumerate(rehearsal.SCENES.items(), 1):
            if arguments.progress:
                tell(f"{number}/{len(rehearsal.SCENES)} {title}")
            scene()
            folders |= _written(each.code.folder for each in KERNELS if each.code)

    count, seconds = sum(each.code is not None for each in KERNELS), time.perf_counter() - started
    cache = os.path.commonpath(list(folders))
    lines = line("ready", f"{count} kernels, after {seconds:.0f} s"), line("cache", f"in {cache}")
    summarise({"kernels": count, "cache": cache, "seconds": seconds}, lines, arguments.json)
    return ExitCode.of(True)


def _written(folders: Iterable[str | None]) -> set[str]:
    """A solve goes on without the cache, but here that would waste all the work."""
    found = set(folders)
    if None in found:
        raise ResourceError(
            "Numba's cache could not be written, or was damaged; set NUMBA_CACHE_DIR to a folder "
            "that is writable and has room, here and for the solves, and run this again"
        )
    return set(filter(None, found))
