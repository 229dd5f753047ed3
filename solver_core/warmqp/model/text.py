"""Read the text that people save, and show theirs without letting it act on a terminal."""

import codecs
import io
import re

# Fortran's I, F, E and D forms. Python's `float` would also take "nan", "1_0" and other scripts' digits.
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([ed][+-]?[0-9]+)?|[+-]?inf(inity)?", re.I | re.A)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins this one
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_text(data: bytes) -> io.TextIOWrapper:
    """Return a stream of lines, for UTF-8, UTF-16 or UTF-32 and any line ending.

    A legacy code page is not guessed: each of its bytes stays one character, which `printable` escapes.
    """
    encoding = _encoding(data)
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    return io.TextIOWrapper(io.BytesIO(data), encoding, errors)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros = tuple(byte == 0 for byte in data[:4])  # in unmarked UTF-16, every other byte of ASCII text
    if zeros == (False, True, False, True):
        return "utf-16-le"
    return "utf-16-be" if zeros == (True, False, True, False) else "utf-8-sig"


def fortran_number(text: str) -> str | None:
    """Return the number as Python spells it, or None if the text is not one."""
    return text.lower().replace("d", "e") if _NUMBER.fullmatch(text) else None


def printable(text: str) -> str:
    """Replace control characters and undecodable bytes with their escapes."""
    return text if text.isprintable() else "".join(map(_escape, text))


def _escape(character: str) -> str:
    if 0xDC80 <= ord(character) <= 0xDCFF:
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character if character.isprintable() else ascii(character)[1:-1]


def quoted(text: str) -> str:
    """Return a user's text as it should appear in a message."""
    return f"'{printable(text[:60])}{'...' if len(text) > 60 else ''}'"
