"""Two ways to add up parts. A crew adds either kind with `+`, in runs of its own choosing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple


class _Subtree(NamedTuple):
    start: int
    size: int  # a power of two, which divides `start`
    total: Any


@dataclass(frozen=True)
class PairwiseSum:
    """The sum of a run of parts, as the subtrees that it covers of one binary tree over all parts.

    Only siblings are ever added, so the digits do not depend on where the runs are cut. A run has
    at most two subtrees of each size.
    """

    subtrees: tuple[_Subtree, ...]

    @classmethod
    def of(cls, part: Any, index: int) -> "PairwiseSum":
        return cls((_Subtree(index, 1, part),))

    def __add__(self, later: "PairwiseSum") -> "PairwiseSum":
        stack = list(self.subtrees)
        for right in later.subtrees:
            while stack and stack[-1].size == right.size and right.start // right.size % 2:
                left = stack.pop()
                right = _Subtree(left.start, 2 * left.size, left.total + right.total)
            stack.append(right)
        return PairwiseSum(tuple(stack))

    def total(self) -> Any:
        total = self.subtrees[0].total
        for subtree in self.subtrees[1:]:
            total = total + subtree.total
        return total


class FoldRule(NamedTuple):
    start: Callable[[], Any]
    add: Callable[[Any, Any], object]
    merge: Callable[[Any, Any], Any]


class Folding:
    """One part; or, once flushed, the accumulator of a run of parts, which `+` changes in place."""

    def __init__(self, part: Any, folder: FoldRule) -> None:
        self.value, self._folder, self._is_part = part, folder, True

    def flush(self) -> None:
        if self._is_part:
            part, self.value, self._is_part = self.value, self._folder.start(), False
            self._folder.add(self.value, part)

    def __add__(self, later: "Folding") -> "Folding":
        self.flush()
        if later._is_part:
            self._folder.add(self.value, later.value)
        else:
            self.value = self._folder.merge(self.value, later.value)
        return self
