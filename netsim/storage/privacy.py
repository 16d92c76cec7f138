"""Taking this machine's folders and addresses out of what is stored or drawn."""

import os
import platform
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import pandas as pd

from netsim.scenario.paths import Keys, map_texts, texts_in

# A folder's name may have spaces, but a space after a file's extension ends the path.
_INNER_FOLDER = r"""[/\\]+(?![^/\\]*\.\w+ )[^/\\'":,;()\n]*[^/\\'":,;()\s](?=[/\\])"""
_LAST_NAME = r"""[/\\]+[^/\\'":,;()\s]*"""


def without_folders(manifest: Mapping[str, Any]) -> dict[str, Any]:
    return dict(map_texts(manifest, hider(manifest)))


def table_without_folders(table: pd.DataFrame, manifest: Mapping[str, Any]) -> pd.DataFrame:
    """Earlier releases stored full paths in a campaign's labels and errors."""
    hide = hider(manifest)
    for key in table.columns.intersection([*manifest.get("grid", {}), "error"]):
        texts = [text for text in table[key].unique() if isinstance(text, str)]
        table = table.replace({key: {text: hide(text, tuple(key.split("."))) for text in texts}})
    return table


def hider(manifest: Mapping[str, Any]) -> Callable[[str, Keys], str]:
    """What cuts each path in a text of this manifest down to the file's name."""
    folders = _known_folders(manifest)
    starts = "|".join(map(re.escape, sorted(folders, key=len, reverse=True)))
    start = rf"(?:{starts})(?![\w-])|(?:[A-Za-z]:|~[\w.-]*|\.\.)(?=[/\\])|\\\\[\w.-]+(?=\\)"
    path = re.compile(rf"(?<![\w.])(?:{start})(?:{_INNER_FOLDER})*(?:{_LAST_NAME})?")
    host = re.compile(rf"\b(?:tcp|tls|ucx)://[^\s'\",)]+|\b{re.escape(platform.node() or '@')}\b")

    def last_name(text: str) -> str:
        return (
            "<folder>"
            if text.rstrip("/\\") in folders
            else re.split(r"[/\\]", text.rstrip("/\\"))[-1]
        )

    def shortened(text: str, keys: Keys = ()) -> str:
        if "error" in keys:
            text = host.sub("<host>", text)
        elif path.match(text) and "description" not in keys:
            return last_name(text)
        return path.sub(lambda found: last_name(found[0]), text)

    labels = _distinct([text for text, _ in texts_in(manifest.get("grid"))], shortened)
    labels = _distinct(list(manifest.get("inputs", {})), shortened) | labels
    return lambda text, keys: labels.get(text) or shortened(text, keys)


def from_working_folder(path: str | Path) -> str | None:
    """The relative path, unless it would climb out of that folder or spell out the home folder."""
    working = Path.cwd()
    place = Path(path).resolve()
    if working in _home().parents or not place.is_relative_to(working):
        return None
    return place.relative_to(working).as_posix()


def spells_out_a_folder(file: Path) -> bool:
    """Whether the file holds the path of its own folder, the working one or the home folder."""
    contents = file.read_bytes()
    folders = {file.parent, Path.cwd(), _home()}
    return any(os.fsencode(f"{folder}{os.sep}") in contents for folder in folders if folder.name)


def _home() -> Path:
    return Path(os.path.expanduser("~")).resolve()  # noqa: PTH111, unlike Path it never fails


def _known_folders(manifest: Mapping[str, Any]) -> set[str]:
    """Text that starts with one of these is a path. The manifest may be from another machine."""
    here = [Path.cwd(), _home(), Path(tempfile.gettempdir()), Path(sys.prefix)]
    folders = [*here, *Path("/").glob("*"), PurePosixPath("/home"), PurePosixPath("/Users")]
    for name in manifest.get("inputs", {}):
        folders.append((PurePosixPath if name.startswith("/") else PureWindowsPath)(name).parent)
    every = (above for folder in folders for above in (folder, *folder.parents))
    return {str(folder) for folder in every if folder.anchor and folder.name}


def _distinct(texts: list[str], shortened: Callable[[str], str]) -> dict[str, str]:
    """Swept files that share a name must not become one point."""
    names = {text: shortened(text) for text in texts}
    uses = Counter(names.values())
    seen = Counter[str]()
    for text, name in names.items():
        seen[name] += 1
        if uses[name] > 1 and name != text:
            relative = from_working_folder(text)
            is_free = relative and relative not in names.values()
            names[text] = relative if relative and is_free else f"{name} ({seen[name]})"
    return names
