"""The methods by name, and their keywords."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from dlp.errors import InputError
from dlp.methods.exact_penalty.dle import Dle
from dlp.methods.exact_penalty.newton import Newton
from dlp.methods.exterior_penalty import Alag1, Alag2, Alag3, Asl2, Iel2
from dlp.methods.golikov import Golikov
from dlp.methods.huber.continuation import Huber
from dlp.methods.ipm import Ipm
from dlp.methods.method import Method
from dlp.methods.projected_newton.barrier import Barrier
from dlp.methods.projected_newton.karmarkar import Karmarkar

AUTO = "auto"

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        Golikov,
        Ipm,
        Newton,
        Dle,
        Huber,
        Barrier,
        Karmarkar,
        Asl2,
        Iel2,
        Alag1,
        Alag2,
        Alag3,
    )
}


def make_method(name: str, parameters: Mapping[str, Any], shared: Iterable[str]) -> Method | None:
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
