"""Text from the files that other programs save."""

from __future__ import annotations

import math
import unicodedata

from charset_normalizer import from_bytes

#: The candidates. Latin-1 takes the five bytes that Windows-1252 leaves undefined, so some candidate always fits.
ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]


def decode(content: bytes) -> str:
    """Return the text of a file in UTF-8, in UTF-16 with a byte order mark, or in Windows-1252.

    Parameters
    ----------
    content : bytes
        The file's content.

    Returns
    -------
    str
        The text, without a byte order mark and with its line ends unchanged.
    """
    # The library's scores are made for prose, and misjudge short tables and formulas. With a sample of one byte and
    # no threshold, it chooses by the byte order mark and by which candidates can decode the whole file.
    matches = from_bytes(
        content, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=ENCODINGS, preemptive_behaviour=False
    )
    return str(matches.best())


def same_name(first: str, second: str) -> bool:
    """Return whether two names are equal, however their accents are stored.

    Parameters
    ----------
    first, second : str
        The names. Unicode can store an accented letter as one character, or as a letter and a combining accent.
    """
    return unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", second)
