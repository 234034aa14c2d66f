"""Text as other programs save it."""

from __future__ import annotations

import codecs
import unicodedata


def unicode_encoding(content: bytes) -> str:
    """UTF-16 if a mark of byte order says so, and else UTF-8, with or without one."""
    return "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def decode(content: bytes) -> str:
    """Unicode, or else Windows' Western code page."""
    try:
        return content.decode(unicode_encoding(content))
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def same_name(first: str, second: str) -> bool:
    """Whether two names read alike: an accent may be one character with its letter, or two."""
    return unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", second)
