"""A model file as text, whatever its compression, encoding and line endings."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Callable, Generator
from contextlib import ExitStack
from typing import Any

from dlp.errors import InputError
from dlp.monitoring.progress import progress_bar

_DECOMPRESSORS: dict[tuple[bytes, ...], Callable[[Any], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\x00",): lzma.open,
}
_OTHER_ARCHIVES = {b"PK\x03\x04": "zip", b"\x28\xb5\x2f\xfd": "Zstandard", b"7z\xbc\xaf": "7-Zip"}

# UTF-32 comes first, because its little-endian mark begins like that of UTF-16.
_MARKED_ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}

# Bytes that are not UTF-8 arrive as surrogates. They are Windows-1252, or Latin-1 in its gaps.
_REPAIRS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(0x80, 0x100)
}
# Word processors and web pages leave these in pasted text.
_REPAIRS |= dict.fromkeys((0xA0, 0xDCA0, 0x2009, 0x202F), " ") | {0xFEFF: "", 0x2212: "-"}


def read_text(path: str, size: int, progress: bool = False) -> Generator[str, None, None]:
    """The text in pieces of up to `size` characters, with every line ending made a line feed."""
    try:
        with ExitStack() as stack:
            raw = stack.enter_context(open(path, "rb"))
            stream = stack.enter_context(decoded(decompressed(raw, path)))
            total = os.fstat(raw.fileno()).st_size
            advance = stack.enter_context(progress_bar("Reading", total, "B", progress))
            done = 0
            while piece := stream.read(size):
                if "\0" in piece:
                    raise InputError(f"{path}: holds binary data, so it is not an MPS or LP file")
                advance(raw.tell() - done)
                done = raw.tell()
                yield piece if piece.isascii() else piece.translate(_REPAIRS)
    except UnicodeError as error:
        raise InputError(f"{path}: the text is damaged or cut short ({error})") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(f"{path}: cannot be read: {reason}") from None
        raise InputError(f"{path}: the compressed data is damaged or cut short ({error})") from None


def decompressed(raw: io.BufferedReader, path: str) -> io.BufferedReader:
    head = raw.peek(8)
    for signatures, decompress in _DECOMPRESSORS.items():
        if head.startswith(signatures):
            return decompress(raw)
    if archive := _OTHER_ARCHIVES.get(head[:4]):
        raise InputError(f"{path}: is a {archive} archive; unpack it, or use gzip, bzip2 or xz")
    return raw


def decoded(stream: io.BufferedReader) -> io.TextIOWrapper:
    head = stream.read(4)
    stream.seek(0)
    for marks, encoding in _MARKED_ENCODINGS.items():
        if head.startswith(marks):
            return io.TextIOWrapper(stream, encoding)
    # Both formats begin with ASCII, so unmarked UTF-16 shows as a zero in the first character.
    if head[:2].count(0) == 1:
        return io.TextIOWrapper(stream, "utf-16-le" if head[0] else "utf-16-be")
    return io.TextIOWrapper(stream, "utf-8", "surrogateescape")
