"""Names in any script. Matplotlib falls back on the fonts that it is given, and we choose them."""

import dataclasses
import hashlib
import re
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.font_manager import FontEntry, FontProperties, findfont, fontManager, get_font

_MOST_CODE_POINTS = 3
_MOST_RUNS = 2


def families(text: str, font: FontProperties) -> list[str]:
    """The families of `font`, and then families that have the letters that it lacks."""
    faces = dict.fromkeys(filter(None, _fallbacks(text, font).values()))
    return [*font.get_family(), *map(_family, faces)]


def drawable(text: str, font: FontProperties) -> str:
    """Letters that no font has would all be the same box, so their code points stand in."""
    unknown = "".join(letter for letter, face in _fallbacks(text, font).items() if not face)
    if not unknown:
        return text
    has_many_runs = len(re.findall(f"[{unknown}]+", text)) > _MOST_RUNS
    run = f"[{unknown}].*[{unknown}]" if has_many_runs else f"[{unknown}]+"
    return re.sub(run, lambda found: _code_points(found[0]), text, flags=re.DOTALL)


def _code_points(letters: str) -> str:
    """Many letters are cut to the first, the last and a digest that tells the rest apart."""
    points = [f"{ord(letter):04X}" for letter in letters]
    if len(points) > _MOST_CODE_POINTS:
        digest = hashlib.sha256(letters.encode()).hexdigest()[:4]
        points = [f"{points[0]}…{points[-1]}", f"#{digest}"]
    return f"[U+{' '.join(points)}]"


def _fallbacks(text: str, font: FontProperties) -> dict[str, FontEntry | None]:
    """Each letter that `font` lacks, and the first installed face that has it."""
    return {
        letter: next((face for face, codes in _alphabets().items() if ord(letter) in codes), None)
        for letter in text
        if not (letter.isascii() or get_font(findfont(font)).get_char_index(ord(letter)))
    }


@cache
def _alphabets() -> dict[FontEntry, frozenset[int]]:
    """The letters of the most regular face of each family, the sans-serif ones first."""
    # Matplotlib lists the fonts once, and never notices those that are installed later.
    for file in set(font_manager.findSystemFonts()) - {face.fname for face in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(file)
    upright = [face for face in fontManager.ttflist if face.style == "normal"]
    upright.sort(key=lambda face: -fontManager.score_weight(400, face.weight))
    faces = {face.name: face for face in upright}
    alphabets = {}
    for name in sorted(faces, key=lambda name: ("Sans" not in name, name)):
        if not re.match(r"\.?Last ?Resort", name):  # which has a box for every letter
            with suppress(OSError, RuntimeError):  # removed or damaged since it was listed
                alphabets[faces[name]] = frozenset(get_font(faces[name].fname).get_charmap())
    return alphabets


@cache
def _family(face: FontEntry) -> str:
    """Matplotlib logs a warning unless the family has a normal and a bold face."""
    fontManager.ttflist += [dataclasses.replace(face, weight=weight) for weight in (400, 700)]
    return face.name
