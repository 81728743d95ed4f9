"""The labels of pandas objects, compared among arguments that should list the same things.

pandas is never imported here: whoever has given one of its objects has done so.
"""

import inspect
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlp.errors import DlpWarning
from dlp.model.block import Integers


@dataclass(frozen=True)
class Labels:
    """The pandas labels of one axis of an argument."""

    place: str  # such as "A.columns"
    index: Any  # a pandas Index

    @property
    def are_positions(self) -> bool:
        """Whether pandas has numbered the entries for want of labels."""
        is_range = isinstance(self.index, sys.modules["pandas"].RangeIndex)
        return is_range and (self.index.start, self.index.step) == (0, 1)

    def numbered(self, place: str) -> "Labels":
        """The same number of labels, but 0, 1, 2 and so on."""
        return Labels(place, sys.modules["pandas"].RangeIndex(len(self.index)))

    def agree_with(self, other: "Labels") -> bool:
        """Whether they are equal. Unequal lengths count as agreeing: the checks of shapes refuse
        those."""
        return len(self.index) != len(other.index) or bool(self.index.equals(other.index))

    def share_any(self, other: "Labels") -> bool:
        return not set(self.index).isdisjoint(other.index)

    def order_of(self, other: "Labels") -> Integers | None:
        """Where each of the other's labels stands here, if both have the same ones, each once."""
        if not (self.index.is_unique and other.index.is_unique):
            return None
        places = {label: place for place, label in enumerate(self.index)}
        order = np.array([places.get(label, -1) for label in other.index], np.int64)
        return order if order.size == len(places) and (order >= 0).all() else None


def labels_of(values: Any, name: str, axis: int | None = None) -> Labels | None:
    """The labels along an axis of a Series or a DataFrame. For a vector, `axis` may be None."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(values, pandas.Series | pandas.DataFrame):
        return None
    if axis is None:
        axis = int(values.ndim == 2 and values.shape[0] == 1 < values.shape[1])
    if axis >= values.ndim:
        return None
    return Labels(f"{name}.{('index', 'columns')[axis]}", values.axes[axis])


def labels_of_each(**vectors: Any) -> list[Labels | None]:
    return [labels_of(values, name) for name, values in vectors.items()]


def check_labels(*axes: Labels | None) -> None:
    """Warn if these axes, whose entries are matched by position, are labelled otherwise."""
    given = [labels for labels in axes if labels is not None]
    # Mere positions say nothing against other labels, so they make a poor standard.
    given.sort(key=lambda labels: labels.are_positions)
    for other in given[1:]:
        first = given[0]
        if other.agree_with(first):
            continue
        reordered = other.order_of(first) is not None
        if reordered or not other.are_positions:
            _warn(other, first, reordered)


def check_against_names(
    names: Sequence[str] | None, place: str, vectors: Mapping[str, Any]
) -> None:
    """Warn likewise if a vector is labelled by the LP's names, but not in their order."""
    for labels in labels_of_each(**vectors) if names is not None else ():
        if labels is not None:
            named = Labels(place, sys.modules["pandas"].Index(names))
            if not labels.agree_with(named) and labels.share_any(named):
                return check_labels(named, labels)
    return None


def order_to_align(labels: Labels | None, standard: Labels | None) -> Integers | None:
    """The order that brings these labels into that of the standard, if they need one.

    Where the labels do not decide that, positions count, with `check_labels`' warning.
    """
    if labels is None or standard is None or labels.agree_with(standard):
        return None
    named = not (labels.are_positions or standard.are_positions)
    if named and (order := labels.order_of(standard)) is not None:
        return order
    check_labels(standard, labels)
    return None


def _warn(labels: Labels, standard: Labels, reordered: bool) -> None:
    both = enumerate(zip(labels.index, standard.index, strict=True))
    unequal = ((at, pair) for at, pair in both if not _same(*pair))
    if (first := next(unequal, None)) is None:
        return  # only the types of the two indexes differ
    at, (own, other) = first
    fault = "the same labels in another order" if reordered else "different labels"
    warnings.warn(
        f"{labels.place} and {standard.place} have {fault}: {own!r} and {other!r} at position "
        f"{at}. Entries are matched by position; use reindex to match them by label, or "
        "to_numpy() if positions are meant",
        DlpWarning,
        stacklevel=_level_of_caller(),
    )


def _same(first: Any, second: Any) -> bool:
    return len({first, second}) == 1  # which, unlike ==, has an answer for pandas.NA


def _level_of_caller() -> int:
    """The `stacklevel` of the first frame outside dlp, so that the user's line is named."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "dlp":
        frame, level = frame.f_back, level + 1
    return level
