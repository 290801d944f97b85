"""Recognises text encodings, and converts them to UTF-8."""

import codecs
import logging
from collections.abc import Iterable, Iterator

from pastream._base.errors import InputError

_log = logging.getLogger("pastream")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# From the stand-ins of Python's "surrogateescape" to Windows-1252, and to Latin-1 for its five gaps.
_AS_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}


def wide_encoding(start: bytes, given: str | None) -> str | None:
    """The form of UTF-16 or UTF-32 that a text is in, if any. In these a line does not end with one byte."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if given is not None and given.startswith(("utf-16-", "utf-32-")):
        return given
    # Without a mark, ASCII characters give it away: every other byte is zero.
    pairs = min(len(start) // 2, 500)
    even, odd = start[0 : 2 * pairs : 2].count(0), start[1 : 2 * pairs : 2].count(0)
    if pairs > 1 and max(even, odd) > 0.3 * pairs and min(even, odd) < 0.05 * pairs:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def as_utf8(chunks: Iterable[bytes], encoding: str, name: str) -> Iterator[bytes]:
    """Chunks in a wide encoding, as UTF-8."""
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(f"{name} starts as {encoding} text, but is damaged or cut short: {error}") from None


class Transcoder:
    """Converts whole lines to valid UTF-8 without byte-order marks.

    It is for encodings in which a line ends with one byte. Unless one is given, bytes that are not UTF-8 are
    taken as Windows-1252, with one warning.
    """

    def __init__(self, encoding: str | None, name: str) -> None:
        self.encoding = encoding
        self.name = name
        self._warned = False

    def lines(self, data: bytes) -> bytes:
        """These whole lines as UTF-8."""
        if self.encoding is not None and not self.encoding.startswith("utf-"):
            # Ids are opaque, so a byte that has no character only needs to stay distinct.
            return data.decode(self.encoding, "backslashreplace").encode(errors="backslashreplace")
        if data.isascii():
            return data
        # Files that were joined have a mark at the start of each part.
        data = data.replace(codecs.BOM_UTF8, b"")
        try:
            data.decode()
        except UnicodeDecodeError:
            if not self._warned and b"\0" not in data:
                self._warned = True
                _log.warning(
                    "%s is not all UTF-8, so Windows-1252 is assumed; if ids look wrong, give --encoding",
                    self.name,
                )
            # Byte by byte, so that an id is spelled the same whatever else is in its block.
            return data.decode(errors="surrogateescape").translate(_AS_WINDOWS).encode()
        return data
