"""Names for files and folders from a user's text, which stay distinct on every file system."""

import hashlib
import re
import unicodedata

_RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|(com|lpt)\d)(\..*)?")
_LONGEST_BYTES = 80


def short_hash(value: object) -> str:
    """Of plain data, the same in any process."""
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:32]


def plain_name(text: str) -> str:
    """Easy to guess, but several texts may share it."""
    return re.sub(r"^\.|[^\w.-]", "_", text)


def unique_name(text: str) -> str:
    """Portable, and that of no other text."""
    digest = hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:8]
    start = plain_name(text).replace(".", "_").encode()[: _LONGEST_BYTES // 2]
    return f"{start.decode(errors='ignore')}-{digest}"


def is_portable(name: str) -> bool:
    is_reserved = _RESERVED_ON_WINDOWS.fullmatch(folded(name)) or name.endswith(".")
    return not is_reserved and 0 < len(name.encode()) <= _LONGEST_BYTES


def folded(name: str) -> str:
    """Equal for names that Windows or macOS takes for one."""
    return unicodedata.normalize("NFKC", name.upper().casefold())
