"""Keeping credentials out of text that may be printed."""

import re
from collections.abc import Iterator, Mapping
from urllib.parse import unquote

MASK = "***"

# A password may hold slashes, so after a colon the user part runs to the last "@".
_USER = re.compile(r"(?<=://)([^/\s]*:\S*|[^/\s]*)@")
_QUERY = re.compile(r"(?<=\S)\?(\S+)")
# In an object's name a question mark is a character like any other, unless a setting follows.
_OBJECT_NAME = re.compile(r"(s3a?|gc?s|memory)://[^=]*")


def redact_url(text: str) -> str:
    """`text` without the user, the password and the query of any URL in it."""
    text = _USER.sub("", text)
    return text if _OBJECT_NAME.fullmatch(text) else _QUERY.sub("", text)


def redact_place(place: str) -> str:
    """A URL without its secrets. A path stays whole, though it may hold a question mark."""
    return redact_url(place) if "://" in place else place


def redact(message: str, url: str, options: Mapping[str, object]) -> str:
    """Another library's message, without what may be secret in `url` and `options`.

    File systems name their credentials as they please, so every string in `options` is masked.
    """
    embedded = _USER.findall(url) + re.findall(r"=([^&]+)", "&".join(_QUERY.findall(url)))
    fragments = [part for text in embedded for part in (text, *re.split("[:/]", text))]
    secrets = {*fragments, *map(unquote, fragments), *_strings(options)} - {""}
    for secret in sorted(secrets, key=len, reverse=True):
        message = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", MASK, message)
    return redact_url(message)


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, bytes):
        yield value.decode(errors="replace")
    elif isinstance(value, Mapping | list | tuple):
        for member in value.values() if isinstance(value, Mapping) else value:
            yield from _strings(member)
