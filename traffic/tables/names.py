"""What a column's name says about its contents and its unit."""

import re
import unicodedata
from dataclasses import dataclass

_NEUTRAL_WORDS = "in of packet pkt frame message msg"
_SECOND = "s(?:ec(?:ond)?s?)?"
_MULTIPLE = r"(?:x?10+|1024|0 \d+) ?"  # as in "100 ns" or "0.1 ms"
_CAPITAL_AFTER_PREFIX = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[Tt]ime)|(?<=stamp))[mun]S(?:(?i:ec(?:ond)?s?))?(?![a-z])"
)
_SPLIT_PREFIX = re.compile(rf"(milli|micro|nano)[-_ ]+(?={_SECOND}(?![a-z]))")
_UNIT = re.compile(r"\W{0,2}(?:[^\W\d_]*|1(?=/))(?:/\w{1,3})?\W?")
_LENGTH = re.compile(r"\W?(?:[mck]?m|ft|met(?:re|er)s)\W?", re.IGNORECASE)
_STAMP_FORMAT = re.compile(r"\W?([ymdh])\1+(?:[-:./, T][ymdhsfz0]+)+\W?", re.IGNORECASE)


def name_key(name: str) -> str:
    """A name without its letter case and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold()) or name.strip()


def words(name: str) -> list[str]:
    """In lower case: "arrivalTime (ms)" gives arrival, time and ms."""
    name = unicodedata.normalize("NFKC", name)
    name = re.sub(r"(?<=[(\[_])B\b", "bytes", name)
    name = re.sub(r"dB(m?)(?![a-z])", r" db\1 ", name)
    name = _CAPITAL_AFTER_PREFIX.sub(lambda unit: f" {unit[0].lower()} ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return re.findall(r"[^\W_]+", _SPLIT_PREFIX.sub(r"\1", name))


@dataclass(frozen=True)
class Quantity:
    """The words by which a column shows that it holds this quantity."""

    key: str  # of the settings KEY_column and KEY_unit
    nouns: frozenset[str]
    adjectives: frozenset[str]
    units: dict[str, str]  # as written -> as in the setting
    other_units: re.Pattern[str]  # those that no setting can give, among a name's words

    @property
    def unit_choices(self) -> str:
        return " or ".join(f'"{unit}"' for unit in dict.fromkeys(self.units.values()))

    def unit_in(self, name: str) -> str | None:
        rest = self.other_units.sub("", " ".join(words(name))).split()
        units = {self.units[word] for word in rest if word in self.units}
        return units.pop() if len(units) == 1 else None

    def has_other_unit(self, name: str) -> bool:
        """True for "Size (kBytes)" or "Time (100 ns)"."""
        return bool(self.other_units.search(" ".join(words(name)))) and not self.unit_in(name)

    def is_named_by(self, name: str) -> bool:
        """True for "Arrival time (ms)"; false for "time_delta" or "deadline_ms"."""
        if name.lstrip("-")[:1].isdigit():  # spares the many numbers above a header
            return False
        rest = set(words(name)) - set(self.units)
        if not rest:
            return self.unit_in(name) is not None
        return self.is_mentioned_in(name) and rest <= self.nouns | self.adjectives

    def is_mentioned_in(self, name: str) -> bool:
        return not self.nouns.isdisjoint(words(name))

    def is_hinted_by(self, name: str) -> bool:
        """True for "sim_time", "Zeit (ms)" or "kBytes"."""
        return self.is_mentioned_in(name) or bool(self.unit_in(name)) or self.has_other_unit(name)


def _quantity(key: str, nouns: str, adjectives: str, others: str, **units: str) -> Quantity:
    spellings = {word: unit for unit, written in units.items() for word in written.split()}
    adjectives += " " + _NEUTRAL_WORDS
    other = re.compile(rf"\b(?:{others}|{_MULTIPLE}(?:{'|'.join(spellings)}))\b")
    return Quantity(key, frozenset(nouns.split()), frozenset(adjectives.split()), spellings, other)


def _seconds(*prefixes: str) -> str:
    spellings = ("s", "sec", "secs", "second", "seconds")
    return " ".join(prefix + spelling for prefix in prefixes for spelling in spellings)


TIME = _quantity(
    "time",
    nouns="time times t timestamp ts datetime arrival epoch",
    adjectives="stamp date unix utc iso absolute abs relative rel elapsed send tx rx",
    # A letter that stands apart, as in n_sec, may be a prefix or not.
    others=rf"(?:[mun\u03bc] |(?:[pfck]|pico|femto|centi|deci|kilo) ?){_SECOND}"
    "|min(?:ute)?s?|h|hrs?|hours?|days",
    s=_seconds(""),
    ms=_seconds("m", "milli"),
    us=_seconds("u", "\u03bc", "micro"),
    ns=_seconds("n", "nano"),
)
SIZE = _quantity(
    "size",
    nouns="size length len payload bits bytes octets",
    adjectives="n num data",
    others="(?:[kmg]i?|kilo|mega|giga|[kmg][ie]bi) ?(?:b|bits?|bytes?|octets?)",
    bits="bit bits",
    bytes="byte bytes octet octets",
)
DECIBELS = frozenset({"db", "dbm"})


def _has_unit(name: str) -> bool:
    return any(word in TIME.units or word in SIZE.units or word in DECIBELS for word in words(name))


def names_one_column(name: str) -> bool:
    """True for "SINR" or "time in ms"; false for what may be the title of several columns."""
    return len(words(name)) == 1 or (len(words(name)) <= 4 and _has_unit(name))


def is_units(cells: list[str]) -> bool:
    """True for a row such as "hh:mm:ss;km/h;dB"."""
    units = [cell for cell in cells if not _STAMP_FORMAT.fullmatch(cell)]
    if not all(map(_UNIT.fullmatch, units)) or any(map(TIME.is_mentioned_in, cells)):
        return False
    return len(units) < len(cells) or any(_has_unit(c) or _LENGTH.fullmatch(c) for c in units)
