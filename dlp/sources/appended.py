"""Columns that a user's function returns, as a dict of the arguments of `Writer.append`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dlp.errors import InputError
from dlp.sources.arrays import checks
from dlp.sources.arrays.columns import check_columns
from dlp.sources.arrays.pieces import Piece, join
from dlp.sources.groups import as_grouping, check_groups

Arguments = Mapping[str, Any]

_REQUIRED, _OPTIONAL = ("c", "A"), ("lower", "upper", "names", "groups")


def as_piece(arguments: object) -> Piece:
    """A checked copy, with columns and groups numbered from 0."""
    keys = f"the keys {' and '.join(_REQUIRED)}, and any of {', '.join(_OPTIONAL)}"
    if not isinstance(arguments, Mapping):
        found = "None" if arguments is None else f"a {type(arguments).__name__}"
        raise InputError(f"it is {found}; return a dict with {keys}")
    if unknown := [key for key in arguments if key not in (*_REQUIRED, *_OPTIONAL)]:
        raise InputError(f"it has the key {unknown[0]!r}; give {keys}")
    if missing := [key for key in _REQUIRED if key not in arguments]:
        raise InputError(f"it lacks the key {missing[0]!r}; give {keys}")
    bounds = arguments.get("lower", 0.0), arguments.get("upper", np.inf)
    columns = check_columns(arguments["c"], arguments["A"], *bounds).compressed()
    names = checks.check_names(arguments.get("names"), "names", columns.cols, "column")
    groups = as_grouping(check_groups(arguments.get("groups"), columns.cols))
    return join([Piece(replace(columns.block(0, columns.cols), groups=groups), names)])
