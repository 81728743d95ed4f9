"""A limit as one word of a command line, such as 'cost by offer <= budgets.csv'."""

import re
from argparse import ArgumentTypeError
from typing import Any

FORM = "[NAME:] [BOUND <=] COLUMN|count(*) [by KEY] <=|>=|= BOUND"

_QUOTED = r'"[^"]*"'
# Quoted text is passed over, and so is what follows a URL's scheme, which may hold a "=".
_RELATION = re.compile(rf"{_QUOTED}|://[^\s<>]*|(<=|>=|==?|[<>])")
_SUBJECT = re.compile(rf"({_QUOTED}|.+?)(?:\s+by\s+(.+))?", re.IGNORECASE)
_COUNT = re.compile(r"count\s*\(\s*\*?\s*\)", re.IGNORECASE)
_NAME = re.compile(r'([^"<>=:]+):\s+(.*)')
_NUMBER_IN_DOUBT = re.compile(r"[-+]?[\d.]*\d[, ][\d., ]*|[-+]?\d+(\.\d{3}){2,}")

_SIDES = {"<=": ["upper"], ">=": ["lower"], "=": ["lower", "upper"], "==": ["lower", "upper"]}


def limit(text: str) -> dict[str, Any]:
    """The arguments of a `dlp.Limit`."""
    named = _NAME.fullmatch(text.strip())
    name, rest = named.groups() if named else (None, text)
    words, start = [], 0
    for found in _RELATION.finditer(rest):
        if found[1]:
            words += [rest[start : found.start()].strip(), found[1]]
            start = found.end()
    match [*words, rest[start:].strip()]:
        case [subject, relation, bound] if relation in _SIDES and subject and bound:
            bounds = dict.fromkeys(_SIDES[relation], bound)
        case [lower, "<=", subject, "<=", upper] if lower and subject and upper:
            bounds = {"lower": lower, "upper": upper}
        case _:
            raise ArgumentTypeError(
                f"cannot read {text!r}; in quotes, give such as 'cost <= 5e5', "
                "'cost by offer <= budgets.csv' or '100 <= count(*) by offer <= 900'"
            )
    parts = _SUBJECT.fullmatch(" ".join(subject.splitlines()))
    assert parts is not None
    column = None if _COUNT.fullmatch(parts[1]) else _unquoted(parts[1])
    by = parts[2] and _unquoted(parts[2])
    values = {side: _bound(word, by) for side, word in bounds.items()}
    return {"column": column, "by": by, "name": name, **values}


def _bound(word: str, by: str | None) -> float | str:
    try:
        return float(word)
    except ValueError:
        if _NUMBER_IN_DOUBT.fullmatch(word):
            advice = "write it with a decimal point and no thousands separator"
        elif by is None:
            advice = "give one, or for a file of bounds, put 'by KEY' after the column"
        else:
            return _unquoted(word)
    raise ArgumentTypeError(f"{word!r} is not a plain number; {advice}")


def _unquoted(word: str) -> str:
    return word[1:-1] if re.fullmatch(_QUOTED, word) else word
