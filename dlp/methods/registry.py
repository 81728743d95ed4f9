"""The methods by name, and their keywords."""

import dataclasses
import pkgutil
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from dlp.errors import InputError
from dlp.methods.method import Algorithm

AUTO = "auto"


class _Methods(Mapping[str, type[Algorithm]]):
    """Each is imported when it is asked for: all together take a tenth of a command's start."""

    def __init__(self, **homes: str) -> None:
        self._homes = homes

    def __getitem__(self, name: str) -> type[Algorithm]:
        return pkgutil.resolve_name(f"dlp.methods.{self._homes[name]}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._homes)

    def __len__(self) -> int:
        return len(self._homes)


METHODS = _Methods(
    golikov="golikov:Golikov",
    ipm="ipm:Ipm",
    simplex="method:Simplex",
    newton="exact_penalty.algorithms:Newton",
    dle="exact_penalty.algorithms:Dle",
    huber="huber.continuation:Huber",
    barrier="projected_newton.barrier:Barrier",
    karmarkar="projected_newton.karmarkar:Karmarkar",
    asl2="exterior_penalty:Asl2",
    iel2="exterior_penalty:Iel2",
    alag1="exterior_penalty:Alag1",
    alag2="exterior_penalty:Alag2",
    alag3="exterior_penalty:Alag3",
)


def make_method(
    name: str, parameters: Mapping[str, Any], shared: Iterable[str]
) -> Algorithm | None:
    """The named method with its parameters, or None for auto. Errors list `shared` keywords too."""
    if not isinstance(name, str) or (name != AUTO and name not in METHODS):
        raise InputError(f"unknown method {name!r}; the methods are {', '.join([AUTO, *METHODS])}")
    for keyword in parameters:
        if keyword not in keywords(name):
            owners = " or ".join(repr(other) for other in METHODS if keyword in keywords(other))
            raise InputError(
                f"unknown keyword {keyword!r} for method {name!r}"
                + (f" (it belongs to method={owners})" if owners else "")
                + f"; the keywords are {', '.join([*shared, *keywords(name)])}"
            )
    own = {keyword: value for keyword, value in parameters.items() if keyword != "project"}
    return None if name == AUTO else METHODS[name](**own)


def keywords(name: str) -> list[str]:
    if name == AUTO:
        return []
    method: Any = METHODS[name]
    return [field.name for field in dataclasses.fields(method)] + ["project"] * method.projects
