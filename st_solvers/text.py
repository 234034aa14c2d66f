"""Text as other programs save it."""

from __future__ import annotations

import codecs
import unicodedata


def decode(content: bytes) -> str:
    """UTF-8 or UTF-16 with or without a mark of byte order, or else Windows' Western code page."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def same_name(first: str, second: str) -> bool:
    """Whether two names read alike: an accent may be one character with its letter, or two."""
    return unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", second)
