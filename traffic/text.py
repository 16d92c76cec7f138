"""Text as editors and spreadsheets save it."""

UNREADABLE = "\ufffd"
UNREADABLE_FIX = "some of its text is not in UTF-8, UTF-16 or Windows-1252; save the file as UTF-8"
# With more code pages to choose from, short Western files are taken for Cyrillic or Chinese.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def decode_text(data: bytes) -> str:
    """The text, with LF as its line end and `UNREADABLE` for bytes that are no letters."""
    import chardet

    found = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)
    text = data.decode(found["encoding"] or "utf-8", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
