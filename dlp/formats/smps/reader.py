"""Reading an SMPS model, and making it a two-stage program or an LP."""

import math
import os
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from dlp.errors import InputError
from dlp.formats.smps.core import CoreFile
from dlp.formats.smps.distributions import Joint
from dlp.formats.smps.filling import Period
from dlp.formats.smps.periods import read_periods
from dlp.formats.smps.stoch import Randomness, read_stoch
from dlp.formats.smps.tree import Level, Subtrees, have_one_shape, levels_of_paths
from dlp.model.block import Floats
from dlp.monitoring.deadline import phase
from dlp.sources.arrays.checks import check_count
from dlp.sources.digest import digest_of
from dlp.sources.problem import Problem
from dlp.sources.two_stage.problem import TwoStage
from dlp.sources.two_stage.scenarios import (
    PROBABILITY,
    SENT_BYTES,
    ArrayScenarios,
    Scenarios,
    Values,
)
from dlp.sources.two_stage.source import BLOCK_ENTRIES
from dlp.sources.two_stage.stages import Stages
from dlp.support.suffixes import SmpsFiles

MOST_LISTED = 10**11
"""Entries in the extensive form of two periods. A pass over so many takes hours."""

MOST_HELD = 10**8
"""Entries in the extensive form of a deeper tree, which is built in memory."""


@dataclass(frozen=True)
class SmpsModel:
    """The three files, read and checked. No scenario has been made."""

    files: SmpsFiles
    core: CoreFile
    random: Randomness
    periods: list[Period]
    joints: list[Joint]  # of what becomes known in each period after the first

    @classmethod
    def read(cls, files: SmpsFiles, progress: bool = False) -> "SmpsModel":
        core = CoreFile.read(files.core, progress)
        with phase("reading the model", grace=True):
            periods = read_periods(files.time, core)
            random = read_stoch(files.stoch, core, periods)
        if any(slot.column == len(core.columns) for slot in random.slots.listed):
            core = core.with_constant_column()
            periods = replace(periods, of_columns=np.append(periods.of_columns, len(periods) - 1))
        numbers = range(len(periods))
        joints = [Joint([f for f in random.factors if f.period == t]) for t in numbers[1:]]
        return cls(files, core, random, [Period(t, core, periods, random) for t in numbers], joints)

    @property
    def scenarios(self) -> int | None:
        """None if a distribution is continuous."""
        if paths := self.random.paths:
            return paths.parents.size
        counts = [joint.count for joint in self.joints]
        return None if None in counts else math.prod(count or 0 for count in counts)

    @property
    def stored_bytes(self) -> int:
        return sum(map(os.path.getsize, self.files))

    def obstacle(self, samples: int | None = None) -> str | None:
        """Why the extensive form cannot be made, if so."""
        if self.random.paths:
            return "a tree that is listed under SCENARIOS cannot be sampled" if samples else None
        if samples is None and self.scenarios is None:
            return "a distribution is continuous, so the scenarios cannot be listed"
        nodes, entries = 1, 0
        for period, joint in zip(self.periods[1:], self.joints, strict=True):
            nodes *= samples or joint.count or 0
            entries += nodes * _entries(period)
        if entries > (MOST_LISTED if len(self.periods) == 2 else MOST_HELD):
            return f"there are {count_in_words(nodes)} scenarios, which is more than can be listed"
        return None

    def problem(self, samples: int | None = None, seed: int | None = None) -> TwoStage | Problem:
        if samples is not None:
            samples = check_count(samples, "samples")
        elif seed is not None:
            raise InputError("seed chooses a sample; give samples= too, or leave it out")
        seed = 0 if seed is None else check_count(seed, "seed", least=0)
        if obstacle := self.obstacle(samples):
            remedy = "give fewer samples" if samples else "give samples=N, or --samples N"
            remedy = "leave out samples" if self.random.paths else remedy
            raise InputError(f"{self.files.stoch}: {obstacle}; {remedy}")
        root = Level.root(self.random.values)
        if len(self.periods) == 2 and self.periods[1].columns.size:
            return self._of_two_periods(root, samples, seed)
        levels = self._levels(root, samples, seed)
        if len(levels) > 2 and have_one_shape(levels[1:]):
            below = zip(self.periods[1:], levels[1:], strict=True)
            if sum(_entries(p) * len(level) for p, level in below) <= BLOCK_ENTRIES * len(
                levels[1]
            ):
                return self._of_subtrees(levels)
        return self._stage(Subtrees.of(self.periods, levels, 0), self.core.problem.offset)

    def _of_two_periods(self, root: Level, samples: int | None, seed: int) -> TwoStage:
        period = self.periods[1]
        defaults = {key: vector[None] for key, vector in period.defaults.items()}
        A, link = period.matrices["A"], period.matrices["link"]
        second = Subtrees(defaults, A, link, period.row_names, period.column_names, period.columns)
        given = self._first_stage(root), self._stage(second), link
        scenarios = _Outcomes(period, self.joints[0], self.random.values, samples, seed)
        return TwoStage._of(given, Stages.of(*given, A), scenarios)

    def _of_subtrees(self, levels: list[Level]) -> TwoStage:
        subtrees = Subtrees.of(self.periods, levels, 1)
        given = self._first_stage(levels[0]), self._stage(subtrees), subtrees.link
        stages = Stages.of(*given, subtrees.A)
        values = subtrees.values.items()
        varying = {key: own for key, own in values if key == PROBABILITY or (own != own[0]).any()}
        return TwoStage._of(given, stages, ArrayScenarios(varying, stages))

    def _levels(self, root: Level, samples: int | None, seed: int) -> list[Level]:
        if paths := self.random.paths:
            return levels_of_paths(paths, self.random.values, len(self.periods))
        levels = [root]
        for period, joint in enumerate(self.joints, 1):
            if samples is None:
                outcomes = joint.listed(0, joint.count or 0)
            else:
                outcomes = joint.sampled(0, samples, (seed, period)), np.full(samples, 1 / samples)
            levels.append(levels[-1].branched(joint.slots, *outcomes))
        return levels

    def _first_stage(self, root: Level) -> Problem:
        return self._stage(Subtrees.of(self.periods[:1], [root], 0), self.core.problem.offset)

    def _stage(self, subtrees: Subtrees, offset: float = 0.0) -> Problem:
        """The LP of the first of them."""
        c, lower, upper = (subtrees.values[key][0] for key in ("c", "lower", "upper"))
        row_bounds = subtrees.values["row_lower"][0], subtrees.values["row_upper"][0]
        core = self.core.problem
        return Problem(
            c,
            subtrees.A,
            row_bounds[0],
            row_bounds[1],
            lower,
            upper,
            core.maximize,
            offset,
            row_names=subtrees.row_names,
            column_names=subtrees.column_names,
            name=core.name,
            integer=None if core.integer is None else core.integer[subtrees.origins],
        )


class _Outcomes(Scenarios):
    """The second period's: all of them, or a sample in which each has the same probability."""

    def __init__(
        self, period: Period, joint: Joint, values: Floats, samples: int | None, seed: int
    ) -> None:
        self._period, self._joint, self._values = period, joint, values
        self._seed = (seed, 1) if samples else None
        self.count, self.shared = samples or joint.count or 0, joint.nbytes <= SENT_BYTES
        self.varying = period.varying if samples else period.varying | {PROBABILITY}
        self.total_probability = 1.0 if samples else joint.total_probability

    def between(self, start: int, stop: int) -> Values:
        outcomes, weights = np.tile(self._values, (stop - start, 1)), {}
        if self._seed is None:
            outcomes[:, self._joint.slots], weights[PROBABILITY] = self._joint.listed(start, stop)
        else:
            outcomes[:, self._joint.slots] = self._joint.sampled(start, stop, self._seed)
        return self._period.filled(outcomes) | weights

    def digest(self) -> str:
        choice = repr((self.count, self._seed))
        return digest_of(*self._joint.tables, *self._period.tables, self._values, choice)


def count_in_words(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"{Decimal(count):.1e}"


def _entries(period: Period) -> int:
    return sum(vector.size for vector in period.defaults.values())
