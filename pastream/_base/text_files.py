"""Reads the small text files that a user writes by hand, such as settings or a list of ids."""

import codecs
import os
from pathlib import Path

from pastream._base.errors import PastreamError
from pastream._base.settings import FilePath


def read_small_text(path: FilePath, contents: str, error_type: type[PastreamError]) -> str:
    """The file's text, with line feeds for line ends. An error calls it "the `contents` in `path`"."""
    failure = f"cannot read the {contents} in {os.fspath(path)}"
    try:
        data = Path(path).expanduser().read_bytes()
        # Editors on Windows may write UTF-16, or begin UTF-8 with a byte-order mark.
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except OSError as error:
        raise error_type(f"{failure}: {error.strerror}") from None
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise error_type(f"{failure}: save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n")
