"""What the benchmarks share: fresh processes, and figures printed beside their targets."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any


class Table:
    def __init__(self) -> None:
        self.missed = False

    def note(self, what: str, figure: object) -> None:
        print(f"{what:44} {figure}", flush=True)

    def check(self, what: str, figure: str, target: str, met: bool) -> None:
        self.missed |= not met
        self.note(what, f"{figure:24} target {target:16} {'met' if met else 'MISSED'}")

    def at_most(self, what: str, value: float, most: float, show: Callable[..., str]) -> None:
        self.check(what, show(value), f"<= {show(most)}", value <= most)


def fresh(function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *args, **keywords).result()


def times(ratio: float) -> str:
    return f"{ratio:.2f}x"
