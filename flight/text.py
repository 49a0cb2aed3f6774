"""The one place where users' files become text."""

import codecs
from pathlib import Path

from flight.errors import Refusal

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """Decode a file as editors and spreadsheets save it, with every line ending made `\\n`.

    Bytes that are not UTF-8 become U+FFFD, which is harmless in a comment or an unused column and
    is refused in a name or a number. So no code page is ever guessed.
    """
    try:
        with path.open("rb") as stream:
            too_large = path.stat().st_size > max_bytes  # a pipe has no size, so it is read
            data = b"" if too_large else stream.read(max_bytes + 1)
    except OSError as error:
        raise Refusal(f"{path}: {error.strerror}") from error
    if too_large or len(data) > max_bytes:
        raise Refusal(f"{path}: larger than the limit of {max_bytes // 2**20} MiB")
    text = data.decode(_encoding(data), errors="replace").lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise Refusal(f"{path}: not a text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _without_fence(text.replace("\xa0", " "))


def _without_fence(text: str) -> str:
    """For a file copied from a Markdown page. Lines keep their numbers."""
    if text.startswith("```") and text.rstrip().endswith("\n```"):
        return text[text.index("\n") :].rstrip().removesuffix("```")
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8"
