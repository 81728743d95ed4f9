"""Checks on the numbers, vectors and names that a user gives. No argument is ever modified."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from dlp.errors import InputError
from dlp.model.block import (
    INFINITE_BOUND,
    Flags,
    Floats,
    all_set,
    as_integers,
    constant,
    is_constant,
)

_FLAGS_WANTED = (
    "give True for all columns, or a flag for each: True or 1 if it is whole, else False or 0. "
    "Indices of columns become flags by np.isin(np.arange(columns), indices)"
)


def check_count(value: object, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give an integer of at least {least}")
    return int(value)


def check_number(value: object, name: str) -> float:
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}; give a finite number")
    return float(value)


def check_flag(value: object, name: str) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} is {value!r}; give True or False")
    return bool(value)


def check_title(name: object) -> str | None:
    if name is not None and not isinstance(name, str):
        raise InputError(f"name is {name!r}; give a string, or None")
    return name


def check_names(names: object, name: str, size: int, per: str) -> tuple[str, ...] | None:
    if names is None:
        return None
    if isinstance(names, str | bytes) or not isinstance(names, Iterable):
        raise InputError(f"{name} is {names!r}; give a list with one string per {per}")
    listed = tuple(names)
    if len(listed) != size:
        raise InputError(f"{name} has {len(listed):,} entries; give one per {per}, {size:,} in all")
    for index, entry in enumerate(listed):
        if not isinstance(entry, str):
            raise InputError(f"{name}[{index}] is {entry!r}; names must be strings")
    return listed


def check_real(dtype: Any, name: str) -> None:
    kind = np.dtype(dtype).kind
    if kind == "c":
        raise InputError(
            f"{name} is complex; an LP is real, so give its real part if that is meant"
        )
    if kind not in "biufO":
        raise InputError(f"{name} holds values of type {dtype}; give real numbers")


def as_floats(values: Any, name: str) -> Floats:
    """`values` in double precision, of any shape, copied only if they must be converted."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    if scipy.sparse.issparse(values):
        values = values.toarray()
    if hasattr(values, "mask") and np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; fill them in")
    try:
        array = np.asarray(values)
        check_real(array.dtype, name)
        return array.astype(np.float64, copy=False)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} cannot be read as numbers ({error}); give a rectangular array of real numbers"
        ) from None


def as_vector(values: Any, name: str, size: int, per: str) -> Floats:
    """`size` contiguous entries, from a scalar, a vector, or a matrix of one row or column."""
    array = as_floats(values, name)
    if array.ndim == 0:
        return constant(float(array), size)
    if array.shape not in ((size,), (size, 1), (1, size)):
        raise wrong_length(name, array.shape, size, per)
    return array if is_constant(array) else array.ravel()


def wrong_length(name: str, shape: tuple[int, ...], size: int, per: str) -> InputError:
    return InputError(
        f"{name} has shape {shape}, but the number of {per}s is {size:,}; "
        f"give one entry per {per}, or a scalar for all"
    )


def check_costs(values: Any, size: int, start: int = 0) -> Floats:
    """Finite costs. Messages number the entries from `start`."""
    c = as_vector(values, "c", size, "column")
    finite = np.isfinite(_distinct(c))
    if not finite.all():
        at = int(finite.argmin())
        raise InputError(
            f"c[{start + at}] is {c[at]}; costs must be finite, so replace it or drop the column"
        )
    return c


def check_squares(
    values: Any,
    size: int,
    maximize: bool,
    start: int = 0,
    name_of: Callable[[int], str] | None = None,
) -> Floats | None:
    """Finite, and of the sign that makes the problem convex. None if all are 0.

    Messages number the entries from `start`, and `name_of` takes such a number.
    """
    if values is None:
        return None
    if size > 1 and getattr(values, "shape", None) == (size, size):
        raise InputError(
            "quadratic is a square matrix, but only a diagonal is taken; if that is all that it "
            "has, give quadratic=Q.diagonal()"
        )
    q = as_vector(values, "quadratic", size, "column")
    if (at := first_not_convex(q, maximize)) is not None:
        name = "" if name_of is None else f", of column {name_of(start + at)!r},"
        raise InputError(
            f"quadratic[{start + at}]{name} is {q[at]}; {why_not_convex(q[at], maximize)}"
        )
    return q if _distinct(q).any() else None


def first_not_convex(q: Floats, maximize: bool) -> int | None:
    """The first of these coefficients of squares that is not finite, or has the wrong sign."""
    entries = _distinct(q)
    usable = np.isfinite(entries) & (entries <= 0 if maximize else entries >= 0)
    return None if usable.all() else int(usable.argmin())


def why_not_convex(q: float, maximize: bool) -> str:
    if not math.isfinite(q):
        return "it must be finite, so replace it or drop the column"
    side = "most 0 when maximising" if maximize else "least 0 when minimising"
    return f"it must be at {side}, or the problem is not convex"


def check_integers(values: Any, size: int, start: int = 0) -> Flags | None:
    """A flag for each column, or one for all. None if none is set.

    Messages number the entries from `start`.
    """
    if values is None:
        return None
    if isinstance(values, Set | Mapping | range):
        raise InputError(f"integer is a {type(values).__name__}; {_FLAGS_WANTED}")
    entries = values if isinstance(values, list | tuple) and values else [values]
    if isinstance(entries[0], str):  # such as the names of columns
        raise InputError(f"integer holds text; {_FLAGS_WANTED}")
    are_flags = type(values) is np.ndarray and values.dtype == np.bool_
    given: Any = values if are_flags else as_floats(values, "integer")
    if given.ndim == 0:
        if given not in (0, 1):
            raise InputError(f"integer is {values!r}; {_FLAGS_WANTED}")
        return as_integers(all_set(size)) if given else None
    if given.shape not in ((size,), (size, 1), (1, size)):
        raise InputError(
            f"integer has shape {given.shape}, but the number of columns is {size:,}; "
            + _FLAGS_WANTED
        )
    given = given if is_constant(given) else given.ravel()
    if are_flags:
        return as_integers(given)
    if (wrong := (given != 0) & (given != 1)).any():
        at = int(wrong.argmax())
        raise InputError(f"integer[{start + at}] is {given[at]:.12g}; {_FLAGS_WANTED}")
    return as_integers(given == 1)


@dataclass(frozen=True)
class BoundNames:
    """What a pair of bounds is called in messages."""

    lower: str
    upper: str
    per: str


ROW_BOUNDS = BoundNames("row_lower", "row_upper", "row")
COLUMN_BOUNDS = BoundNames("lower", "upper", "column")


def check_bounds(
    lower: Any, upper: Any, names: BoundNames, size: int, start: int = 0
) -> tuple[Floats, Floats]:
    """Bounds with room between them. Messages number the entries from `start`."""
    low = check_bound(lower, names.lower, -np.inf, size, names.per, start)
    high = check_bound(upper, names.upper, np.inf, size, names.per, start)
    crossed = _distinct(low) > _distinct(high)
    if crossed.any():
        at = int(crossed.argmax())
        raise InputError(
            f"{names.lower}[{start + at}] is {low[at]}, above {names.upper}[{start + at}], which "
            f"is {high[at]}; no value lies between them, so swap or widen them"
        )
    return low, high


def check_bound(values: Any, name: str, none: float, size: int, per: str, start: int = 0) -> Floats:
    """Bounds on the side where the infinity `none` means no bound, as None and huge values do."""
    bound = as_vector(none if values is None else values, name, size, per)
    entries = _distinct(bound)
    usable = entries < INFINITE_BOUND if none < 0 else entries > -INFINITE_BOUND
    if not usable.all():
        at = int(usable.argmin())
        raise InputError(
            f"{name}[{start + at}] is {bound[at]}, which no value can meet; "
            f"give a number of magnitude below {INFINITE_BOUND:g}, or {none} for no bound"
        )
    huge = (entries <= -INFINITE_BOUND if none < 0 else entries >= INFINITE_BOUND) & (
        entries != none
    )
    if not huge.any():
        return bound
    return constant(none, size) if is_constant(bound) else np.where(huge, none, bound)


def _distinct(vector: Floats) -> Floats:
    """The entries worth looking at: of a constant, only the first."""
    return vector[:1] if is_constant(vector) else vector
