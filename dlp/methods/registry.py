"""The methods by name, and their keywords."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any

from dlp.errors import InputError
from dlp.methods.auto import Auto
from dlp.methods.golikov import Golikov
from dlp.methods.ipm import Ipm
from dlp.methods.method import Method
from dlp.methods.run import run
from dlp.methods.task import Solver

AUTO = "auto"
METHODS: dict[str, type[Method]] = {method.name: method for method in (Golikov, Ipm)}


def make_solver(name: str, parameters: Mapping[str, Any], shared: Iterable[str]) -> Solver:
    """The named method with its parameters. `shared` lists the other keywords, for errors."""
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
    if name == AUTO:
        return Auto()
    own = {keyword: value for keyword, value in parameters.items() if keyword != "project"}
    return functools.partial(run, METHODS[name](**own))


def keywords(name: str) -> list[str]:
    if name == AUTO:
        return []
    method: Any = METHODS[name]
    return [field.name for field in dataclasses.fields(method)] + ["project"] * method.projects
