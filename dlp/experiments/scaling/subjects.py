"""Where the LPs of a study come from: a family of `dlp.generate`, or the user's own."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from dlp import generate
from dlp.errors import InputError
from dlp.experiments.scaling.cases import CaseShape
from dlp.linalg.tuning import SPARSE_ROWS
from dlp.model.options import Options
from dlp.solver.read_write import with_scenarios, write
from dlp.storage import StorageOptions, open_store
from dlp.storage.redaction import redact_url
from dlp.support.suffixes import is_model_file, smps_files

USUAL_SIZES: Mapping[str, Mapping[str, int]] = {
    "golikov": {"cols": 2_000_000, "rows": 500},
    "boxed": {"cols": 200_000, "rows": 50},
    "grid": {"cols": 500_000, "rows": 900},
    "thesis": {"cols": 200_000, "rows": 200},
    "free": {"cols": 100_000, "rows": 100},
    "tall": {"rows": 500_000, "cols": 100},
    "coupons": {"groups": 250_000},
    "assignment": {"groups": 50_000},
    "matching": {"groups": 100_000},
}
"""Each takes seconds. The first size is the one that grows with the data, and in weak scaling."""

REHEARSAL_SIZES = {"cols": 20_000, "rows": 20_000, "groups": 5_000, "samples": 200}
"""The most that a warm-up LP has of the size that grows: enough to be screened or sampled, and so
to load the kernels that a case uses."""

_WRITING = ("threads", "client", "memory_limit", "storage_options")


class Written(NamedTuple):
    store: str
    planted: float | None  # the optimum, if it is known


class Subject(ABC):
    name: str
    grows: str | None

    @abstractmethod
    def base(self, asked: CaseShape) -> CaseShape:
        """With the usual sizes where none was asked for. It raises at one that does not apply."""

    @abstractmethod
    def write(self, path: str, shape: CaseShape, options: Options) -> Written:
        """A store of the LP: at `path`, unless there is one already."""

    def small(self, shape: CaseShape) -> CaseShape | None:
        """That of a warm-up LP, or None if the LP has no size to shrink."""
        if self.grows is None or self.grows not in shape.given:
            return None
        limits = {"rows": SPARSE_ROWS, self.grows: REHEARSAL_SIZES[self.grows]}
        sizes = {
            name: min(getattr(shape, name), limits[name]) for name in limits if name in shape.given
        }
        return replace(shape, **sizes)

    def _refuse_others(self, asked: CaseShape, *taken: str) -> None:
        if others := [name for name in asked.given if name not in (*taken, "blocks")]:
            own = ", ".join(f"--{name}" for name in (*taken, "blocks"))
            raise InputError(f"{self.name} takes no --{others[0]}; it takes {own}")


@dataclass
class FamilySubject(Subject):
    name: str
    keywords: Mapping[str, Any]  # the family's own

    def __post_init__(self) -> None:
        self.grows = next(iter(USUAL_SIZES[self.name]))
        parameters = self._parameters().values()
        own = [x.name for x in parameters if x.kind is x.KEYWORD_ONLY and x.name != "seed"]
        if unknown := [name for name in self.keywords if name not in own]:
            raise InputError(f"{self.name} has no option {unknown[0]!r}; it has {', '.join(own)}")

    def base(self, asked: CaseShape) -> CaseShape:
        usual: dict[str, Any] = {**USUAL_SIZES[self.name], "seed": 0}
        if density := self._parameters().get("density"):
            usual["density"] = density.default
        self._refuse_others(asked, *usual)
        return CaseShape(**{**usual, **asked.given})

    def write(self, path: str, shape: CaseShape, options: Options) -> Written:
        made = getattr(generate, self.name)(
            path, **shape.given, **self.keywords, **_writing(options)
        )
        return Written(path, made.objective if isinstance(made, generate.Planted) else None)

    def _parameters(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(getattr(generate, self.name)).parameters


class OwnSubject(Subject):
    """A store, a model file, or a two-stage program in SMPS files."""

    def __init__(self, path: str, storage_options: StorageOptions) -> None:
        self._path, self.name = path, redact_url(path)
        self.grows = "samples" if smps_files(path) else None
        self._is_store = not (self.grows or is_model_file(path))
        if self._is_store:
            open_store(path, storage_options)  # so that a wrong path is refused before any work

    def base(self, asked: CaseShape) -> CaseShape:
        self._refuse_others(asked, *(("samples", "seed") if self.grows else ()))
        with_scenarios(self._path, asked.samples, asked.seed)  # which says if it needs samples
        return asked

    def write(self, path: str, shape: CaseShape, options: Options) -> Written:
        if self._is_store and shape.blocks is None:
            return Written(self._path, None)
        sample: dict[str, Any] = shape.given
        write(path, self._path, **sample, **_writing(options))
        return Written(path, None)


def _writing(options: Options) -> dict[str, Any]:
    return {name: getattr(options, name) for name in _WRITING}
