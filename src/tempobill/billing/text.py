"""Reads files as people's editors save them."""

import codecs
import unicodedata

NOT_UNICODE = "holds a character in an unknown encoding. Save the file as UTF-8."
# A spreadsheet takes a cell that starts with one of these for a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def decode_typed_file(content: bytes) -> str:
    """Raises UnicodeDecodeError for a legacy code page, since a file does not say which one it is in."""
    text = unicodedata.normalize("NFC", content.decode(encoding_of(content)))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if b"\0" in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8"


def undecodable_line(error: UnicodeDecodeError) -> int:
    return error.object[: error.start].decode(error.encoding, errors="replace").count("\n") + 1


def fold(name: str) -> str:
    """The form in which names typed by people are compared."""
    return unicodedata.normalize("NFC", name).strip().casefold()
