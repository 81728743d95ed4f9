"""A saved run: the limits' prices by name, as JSON. docs/allocation.md specifies it."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlp.allocation.rules import Limits
from dlp.allocation.tables.keys import key_text
from dlp.errors import InputError
from dlp.formats.keys import ABSENT
from dlp.formats.output import check_output, create
from dlp.model.block import Floats
from dlp.model.options import Path
from dlp.storage.redaction import redact_place

FORMAT, VERSION = "dlp-allocation", 1

_REMEDY = "give an earlier allocation's result, or the file that its save or --save-run wrote"


@dataclass(frozen=True)
class SavedRun:
    prices: Mapping[str, float | Mapping[str, float]]  # a key that is left out has the price 0

    @classmethod
    def of(cls, limits: Limits, y: Floats) -> "SavedRun":
        prices: dict[str, Any] = {}
        for (title, rule), own in zip(limits.rules.items(), limits.split(y), strict=True):
            if rule.key is None:
                prices[title] = own.item()
            else:
                keys = limits.key_texts(title).take(at := np.flatnonzero(own))
                prices[title] = dict(zip(keys.to_pylist(), own[at].tolist(), strict=True))
        return cls(prices)

    @classmethod
    def read(cls, path: Path) -> "SavedRun":
        place = f"warm_start {redact_place(text := os.fsdecode(path))}"
        if "://" in text:
            raise InputError(f"{place}: a saved run cannot be read from a URL; give a local path")
        try:
            with open(os.path.expanduser(text), "rb") as file:
                fields = json.load(file, parse_int=float)
        except OSError as error:
            raise InputError(f"{place}: {error.strerror}; {_REMEDY}") from None
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict) or fields.get("format") != FORMAT:
            raise InputError(f"{place} is not a saved run; {_REMEDY}")
        if fields.get("version") != VERSION:
            raise InputError(
                f"{place} is not of version {VERSION}, which this dlp reads; upgrade dlp"
            )
        if not isinstance(prices := fields.get("prices"), dict):
            raise InputError(f"{place} has no prices; {_REMEDY}")
        for title, own in prices.items():
            values = own.values() if isinstance(own, dict) else [own]
            if not all(isinstance(each, float) and math.isfinite(each) for each in values):
                raise InputError(f"{place}: a price of {title!r} is not a number; {_REMEDY}")
        return cls(prices)

    def write(self, path: Path, overwrite: bool) -> None:
        check_target(path, overwrite)
        fields = {"format": FORMAT, "version": VERSION, "prices": self.prices}
        with create(path, overwrite) as file:
            file.write(f"{json.dumps(fields, indent=1, allow_nan=False)}\n".encode())

    def matched(self, limits: Limits) -> Floats:
        """The prices on the rows of the same names. Others get 0."""
        y = np.zeros(limits.size)
        for (title, rule), own in zip(limits.rules.items(), limits.split(y), strict=True):
            saved = self.prices.get(title)
            if isinstance(saved, float) and rule.key is None:
                own[:] = saved
            elif isinstance(saved, Mapping) and saved and rule.key is not None:
                found = limits.find(title, list(map(key_text, saved)))
                own[found[found != ABSENT]] = np.array(list(saved.values()))[found != ABSENT]
        return y


def check_target(path: Path, overwrite: bool) -> None:
    if not (name := os.fsdecode(path)).lower().endswith(".json"):  # so it can replace no table
        raise InputError(f"{redact_place(name)}: give the saved run a name that ends in .json")
    check_output(path, overwrite)
