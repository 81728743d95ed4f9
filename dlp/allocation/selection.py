"""A limit's rows by its name: "cost", "cost by offer", or for one key "cost by offer[large]"."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dlp.allocation.request import AllocationRequest, Limit
from dlp.allocation.rules import Limits
from dlp.allocation.tables.keys import key_text
from dlp.allocation.tables.table import listed, quoted, suggestion
from dlp.errors import InputError
from dlp.formats.keys import ABSENT
from dlp.model.block import Integers
from dlp.model.naming import SUGGESTED_AMONG


def title_and_key(given: Mapping[str, Limit], name: Any) -> tuple[str, str | None]:
    """All that can be checked before the table is read. The key is None for a whole limit."""
    if not isinstance(name, str):
        raise InputError(
            f"a limit is given as {name!r}; give its name, such as 'cost', "
            "or for one key such as 'cost by offer[large]'"
        )
    if name in given:
        return name, None
    for title in sorted(given, key=len, reverse=True):
        if name.startswith(f"{title}[") and name.endswith("]"):
            if given[title].by is None:
                raise InputError(f"the limit {title!r} has no keys; give its name alone")
            return title, key_text(name[len(title) + 1 : -1])
    known = f"the limits are {listed(list(given))}" if given else "there is none"
    raise InputError(f"no limit is named {quoted(name)}; {known}")


def rows_of(request: AllocationRequest, limits: Limits, names: list[Any]) -> dict[str, Integers]:
    """The places in y that each name stands for."""
    parsed = {name: title_and_key(request.limits, name) for name in names}
    found = {}
    for title, span in limits.spans.items():
        if title in parsed:
            found[title] = np.arange(span.start, span.stop)
        own = {name: key for name, (of, key) in parsed.items() if of == title and key is not None}
        places = limits.find(title, list(own.values())) if own else ()
        for (name, key), place in zip(own.items(), places, strict=True):
            if place == ABSENT:
                others = limits.key_texts(title)[:SUGGESTED_AMONG].to_pylist()
                raise InputError(
                    f"the limit {title!r} has no key {quoted(key)}{suggestion(key, others)}; "
                    f"give a value of the column {request.limits[title].by!r}"
                )
            found[name] = np.array([span.start + place])
    return found
