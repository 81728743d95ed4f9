"""What varies between scenarios, checked and served a run of scenarios at a time."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from dlp.errors import DlpWarning, InputError
from dlp.model.block import INFINITE_BOUND, Flags, Floats, Integers
from dlp.sources.arrays.checks import as_floats
from dlp.sources.arrays.lazy import check_lazy, computed, is_lazy, sample_of
from dlp.sources.digest import digest_of
from dlp.sources.two_stage.stages import MATRICES, Stages

Values = dict[str, Floats]
"""Of a run of scenarios, with a row for each. `PROBABILITY` is a vector."""

PROBABILITY = "probability"
KEYS = (PROBABILITY, "c", "lower", "upper", "row_lower", "row_upper", *MATRICES)

PROBABILITY_ROUNDING = 1e-5
"""Probabilities that are written with six digits add up to 1 within this."""

SENT_BYTES = 64 << 20
"""Every worker gets a copy of scenarios up to this size. Of larger ones it gets only its blocks."""

_BOUNDS = (("lower", "upper"), ("row_lower", "row_upper"))
_SUMMED = 1 << 22  # probabilities that are read at a time


class Scenarios(ABC):
    count: int
    varying: frozenset[str]  # among `KEYS`
    total_probability: float = 1.0

    shared: bool = True
    """Whether a pickled copy is small, and gives the same scenarios on another host."""

    lazy: bool = False

    seams: Integers | None = None
    """Where the runs that are made together start, and then `count`."""

    @abstractmethod
    def between(self, start: int, stop: int) -> Values:
        """Checked, and with just the `varying` keys."""

    @abstractmethod
    def digest(self) -> str | None:
        """Of all scenarios, if that takes no reading."""

    def samples(self) -> list[Floats]:
        """As a source has them."""
        return []


class ArrayScenarios(Scenarios):
    """Arrays in memory are checked at once, and lazy ones as they are read."""

    def __init__(self, given: object, stages: Stages) -> None:
        self._stages, (arrays, self.count) = stages, check_shapes(given, stages)
        if self.count == 0:
            raise InputError("scenarios has arrays with no rows; give at least one scenario")
        self.varying, self.lazy = frozenset(arrays), any(map(is_lazy, arrays.values()))
        self._arrays = arrays if self.lazy else checked(arrays, stages, 0)
        self.shared = not self.lazy and sum(a.nbytes for a in arrays.values()) <= SENT_BYTES
        if (weights := arrays.get(PROBABILITY)) is not None:
            runs = (
                checked({PROBABILITY: weights[at : at + _SUMMED]}, stages, at)[PROBABILITY]
                for at in range(0, self.count, _SUMMED)
            )
            self.total_probability = math.fsum(run.sum() for run in runs)

    def between(self, start: int, stop: int) -> Values:
        values = {key: array[start:stop] for key, array in self._arrays.items()}
        return checked(values, self._stages, start) if self.lazy else values

    def digest(self) -> str | None:
        return None if self.lazy else digest_of_values(self._arrays)

    def samples(self) -> list[Floats]:
        return [sample_of(each, by_rows=True) for each in self._arrays.values() if is_lazy(each)]


def digest_of_values(values: Values) -> str:
    return digest_of(*(part for key in sorted(values) for part in (key, values[key])))


def check_shapes(given: object, stages: Stages) -> tuple[dict[str, Any], int]:
    """The arrays, of which lazy ones stay unread, and the number of scenarios."""
    keys = f"a dict with any of the keys {', '.join(KEYS)}"
    if not isinstance(given, Mapping):
        found = "None" if given is None else f"a {type(given).__name__}"
        raise InputError(f"scenarios is {found}; give {keys}")
    if unknown := [key for key in given if key not in KEYS]:
        raise InputError(f"scenarios has the key {unknown[0]!r}; give {keys}")
    if not given:
        raise InputError(f"scenarios is empty; give {keys}")
    arrays: dict[str, Any] = {}
    for key, array in given.items():
        name = f"scenarios[{key!r}]"
        arrays[key] = check_lazy(array, name) if is_lazy(array) else as_floats(array, name)
        _check_shape(key, tuple(arrays[key].shape), stages)
    (first, count), *others = ((key, array.shape[0]) for key, array in arrays.items())
    for key, rows in others:
        if rows != count:
            raise InputError(
                f"scenarios[{first!r}] has {count:,} scenarios, but scenarios[{key!r}] has "
                f"{rows:,}; give each a row for every scenario"
            )
    return arrays, count


def checked(arrays: Mapping[str, Any], stages: Stages, start: int) -> Values:
    """In memory, and with infinities for huge bounds. Messages number scenarios from `start`."""
    values: Values = {}
    defaults = stages.defaults
    for key, array in arrays.items():
        array = as_floats(computed(array), f"scenarios[{key!r}]")
        if key == PROBABILITY:
            values[key] = array = array.ravel()
            remedy = "give a finite number of at least 0"
            _require((array >= 0) & (array < np.inf), key, array, start, remedy)
            continue
        values[key] = array = array.reshape(len(array), defaults[key].size)
        if key in ("c", *MATRICES):
            _require(np.isfinite(array), key, array, start, "give a finite number")
        else:
            values[key] = _check_bound(key, array, start)
    for pair in _BOUNDS:
        if values.keys() & pair:
            _check_room(pair, values, defaults, start)
    return values


def check_total(scenarios: Scenarios) -> Scenarios:
    if (total := scenarios.total_probability) == 0:
        raise InputError("every scenario has probability 0; give probabilities that add up to 1")
    if abs(total - 1) > PROBABILITY_ROUNDING:
        message = f"the probabilities add up to {total:.9g}, not 1; they are used as they are"
        warnings.warn(message, DlpWarning, stacklevel=3)
    return scenarios


def _check_shape(key: str, shape: tuple[int, ...], stages: Stages) -> None:
    if key in MATRICES:
        allowed, matrix = stages.stencils[key].shapes, "second.A" if key == "A" else key
        each = f"a value for each of {matrix}.data" if len(allowed) == 1 else f"all of {matrix}"
    elif key == PROBABILITY:
        allowed, each = ((), (1,)), "one number"
    else:
        allowed = ((stages.defaults[key].size,),)
        each = f"an entry for each {'row' if 'row' in key else 'column'} of the second stage"
    if not shape or not (shape[1:] in allowed or (len(shape) == 1 and (1,) in allowed)):
        wanted = ", ".join(["scenarios", *map(str, allowed[0])])
        raise InputError(
            f"scenarios[{key!r}] has shape {shape}; give each scenario {each}, "
            f"in an array of shape ({wanted})"
        )


def _check_bound(key: str, bound: Floats, start: int) -> Floats:
    none = -np.inf if key.endswith("lower") else np.inf
    usable = bound < INFINITE_BOUND if none < 0 else bound > -INFINITE_BOUND
    remedy = f"give a number of magnitude below {INFINITE_BOUND:g}, or {none} for no bound"
    _require(usable, key, bound, start, remedy)
    huge = (bound <= -INFINITE_BOUND if none < 0 else bound >= INFINITE_BOUND) & (bound != none)
    return np.where(huge, none, bound) if huge.any() else bound


def _check_room(pair: tuple[str, str], values: Values, defaults: Values, start: int) -> None:
    low, high = np.broadcast_arrays(*(values.get(key, defaults[key]) for key in pair))
    if (crossed := low > high).any():
        at = np.unravel_index(crossed.argmax(), crossed.shape)
        remedy = "swap or widen them" if values.keys() >= set(pair) else "let both vary"
        raise InputError(
            f"in scenario {start + at[0]:,}, {pair[0]}[{at[1]}] is {low[at]}, above "
            f"{pair[1]}[{at[1]}], which is {high[at]}; no value lies between them, so {remedy}"
        )


def _require(sound: Flags, key: str, array: Floats, start: int, remedy: str) -> None:
    if not sound.all():
        at = np.unravel_index(sound.argmin(), sound.shape)
        entry = f"{key}[{at[1]}]" if len(at) > 1 else key
        raise InputError(f"in scenario {start + at[0]:,}, {entry} is {array[at]}; {remedy}")
