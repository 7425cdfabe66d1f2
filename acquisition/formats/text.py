"""The one reader for text files, however an editor or a spreadsheet saved them."""

import codecs
import logging
import re
from pathlib import Path

from acquisition.formats.errors import FileError

log = logging.getLogger(__name__)

MAX_TEXT_BYTES = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Ahead of UTF-16, whose mark it begins with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text, with no byte-order mark, plain spaces, and every line ending in a line feed."""
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > max_bytes:
        raise FileError(f"{path} is larger than {max_bytes / 2**20:g} MiB, the limit for a file of its kind")
    try:
        text = _decode(content, path)
    except UnicodeError as error:
        raise FileError(f"{path} is not text ({error}); save it as UTF-8") from None
    text = re.sub(r"(?<=[^\0])\0+(?=\r?\n)", "", text)  # Avantes pads a line of its header with zeros.
    if "\0" in text:
        raise FileError(f"{path} is a binary file, not text")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _decode(content: bytes, path: Path) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding)
    # In unmarked UTF-16, every other byte of Latin text is zero.
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if content[start::2].count(0) > 0.4 * len(content):
            return content.decode(encoding)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        text = content.decode("cp1252")
        log.warning("%s is not UTF-8, and was read as Windows-1252", path)
        return text
