"""A table's file as text. Ids must come through unchanged, so no code page is guessed silently."""

import io
import lzma
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from dlp.errors import DlpWarning, InputError
from dlp.formats.text import decoded, decompressed

# A byte that the encoding lacks arrives as a surrogate.
_STRAY = re.compile("[\udc80-\udcff]")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
# Western text has its accents one or two at a time, and hardly uses these bytes. Other scripts do.
_NOT_WESTERN = re.compile(
    "[\udc81-\udc83\udc88\udc89\udc8d\udc8f\udc90\udc9d]|(?=[^\0-\x7f]{3}).{0,2}[\udc80-\udcff]"
)
_REMEDY = "give its encoding, such as encoding='cp1251' (--encoding), or save it as UTF-8"


class Decoder:
    def __init__(self, path: str, name: str, encoding: str | None) -> None:
        self._path, self._name, self._encoding = path, name, encoding
        self._warned = False

    @contextmanager
    def opened(self) -> Iterator[io.TextIOWrapper]:
        """With every line ending made a line feed. What is read must go through `repaired`."""
        try:
            with open(self._path, "rb") as raw:
                stream = decoded(decompressed(raw, self._name))
                marked = stream.encoding != "utf-8" or stream.read(1) == "\ufeff"
                if marked:
                    self._encoding = stream.encoding
                else:
                    stream.seek(0)
                    stream = io.TextIOWrapper(
                        stream.detach(), self._encoding or "utf-8", "surrogateescape"
                    )
                with stream:
                    yield stream
        except UnicodeError as error:
            raise InputError(f"{self._name}: the text is damaged ({error}); {_REMEDY}") from None
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            if reason := getattr(error, "strerror", None):
                raise InputError(f"{self._name}: cannot be read: {reason}") from None
            raise InputError(
                f"{self._name}: the compressed data is damaged or cut short ({error})"
            ) from None

    def repaired(self, text: str, line: int) -> str:
        """`text`, which begins on that line, with any stray bytes read as Windows-1252."""

        def place(position: int) -> str:
            return f"{self._name}, line {line + text.count(chr(10), 0, position)}"

        if (zero := text.find("\0")) >= 0:
            raise InputError(f"{place(zero)}: holds binary data; give a CSV or Parquet file")
        if text.isascii() or not (stray := _STRAY.search(text)):
            return text
        if self._encoding is not None:
            raise InputError(f"{place(stray.start())}: the text is not {self._encoding}; {_REMEDY}")
        if foreign := _NOT_WESTERN.search(text):
            raise InputError(f"{place(foreign.start())}: the text is not UTF-8; {_REMEDY}")
        if not self._warned:
            self._warned = True
            warnings.warn(
                f"{place(stray.start())}: the text is not UTF-8, so it is read as Windows-1252, "
                f"which gives {stray[0].translate(_WESTERN)!r} there; if that is wrong, {_REMEDY}",
                DlpWarning,
                stacklevel=2,
            )
        return text.translate(_WESTERN)
