"""Text as editors and spreadsheets save it."""

import re

UNREADABLE = "\ufffd"
UNREADABLE_FIX = "some of its text is not in UTF-8, UTF-16 or Windows-1252; save the file as UTF-8"

# In order of preference. Latin-1 takes any byte, which keeps the ASCII of other code pages.
_NARROW = ["utf_8", "cp1252", "latin_1"]
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# What Cyrillic, Greek or East Asian text looks like in a Western code page.
_GARBLED = re.compile(r"[^\x00-\x7f]{3,}|[\x80-\x9f\u0192]")


def decode_text(data: bytes) -> str:
    """The text, with LF as its line end.

    Letters of other code pages become `UNREADABLE`. They do no harm in a comment or an unused
    column, so the caller judges them.
    """
    from charset_normalizer import from_bytes

    encodings = _WIDE if b"\0" in data else _NARROW
    # No text is too odd: left to its statistics, the library takes UTF-8's "Δt" for Windows-1252.
    matches = from_bytes(data, cp_isolation=encodings, threshold=100, preemptive_behaviour=False)
    best = min(matches, key=lambda match: _rank(match.encoding), default=None)
    text = str(best or UNREADABLE)
    if best and best.encoding in _NARROW[1:]:
        text = _GARBLED.sub(UNREADABLE, text)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _rank(encoding: str) -> int:
    return _NARROW.index(encoding) if encoding in _NARROW else 0
