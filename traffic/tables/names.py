"""The names that we know columns by, in traces, channels and positions."""

import re
import unicodedata
from dataclasses import dataclass

_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")  # in arrivalTime
_CAPITAL_S = re.compile(r"(?<![A-Za-z])([mun])S")  # in Time (mS)
_DECIBELS = re.compile(r"dB(m?)(?![a-z])")  # in snrdB
_CAPITAL_B = re.compile(r"(?<=[(\[_])B\b")  # in Length (B)
# Before a unit, these make another one: "100 ns", "0.1 ms", "milli seconds" or "u sec"
_TIME_PREFIX = r"(?:\bx?10+ ?|\b0 \d+ ?|(?:(?:\b|time|stamp)[mun\u03bc]|illi|icro|nano|\bp|pico) )"


def name_key(name: str) -> str:
    """A name without its letter case and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold()) or name.strip()


def words(name: str) -> list[str]:
    """A name's words in lower case: "arrivalTime (ms)" gives arrival, time and ms."""
    name = _CAPITAL_B.sub("bytes", unicodedata.normalize("NFKC", name))
    name = _CAPITAL_S.sub(r"\1s", _DECIBELS.sub(r" db\1 ", name))
    return re.findall(r"[^\W_]+", _CAMEL_HUMP.sub(" ", name).lower())


def stem_words(name: str) -> set[str]:
    """A name's words without numbers: "snr_rb12" gives snr and rb."""
    return set(words(re.sub(r"\d+", " ", name)))


def one_of(text: str) -> frozenset[str]:
    return frozenset(text.split())


@dataclass(frozen=True)
class Quantity:
    """The words by which a column shows that it holds this quantity."""

    key: str  # its settings are called KEY_column and KEY_unit
    nouns: frozenset[str]
    adjectives: frozenset[str]
    units: dict[str, frozenset[str]]  # the spellings of each unit
    other_units: str  # a pattern that finds unsupported units among a name's words

    def has_other_unit(self, name: str) -> bool:
        return bool(re.search(self.other_units, " ".join(words(name))))

    def unit_in(self, name: str) -> str | None:
        units = [unit for unit, spellings in self.units.items() if spellings & set(words(name))]
        return units[0] if len(units) == 1 else None

    def is_named_by(self, name: str) -> bool:
        """True for "Arrival time (ms)" or "bytes"; false for "time_delta" or "deadline_ms"."""
        parts = set(words(name))
        rest = parts.difference(*self.units.values())
        is_plain = rest <= self.nouns | self.adjectives | _FILLERS
        return is_plain and bool(parts & self.nouns or (not rest and self.unit_in(name)))

    def is_hinted_by(self, name: str) -> bool:
        """True for "sim_time", "Zeit (ms)" or "kBytes"."""
        has_noun = self.nouns & set(words(name))
        return bool(has_noun or self.unit_in(name) or self.has_other_unit(name))


_FILLERS = one_of("in of packet packets pkt frame message msg n num data")
TIME = Quantity(
    "time",
    nouns=one_of("time times t timestamp ts datetime arrival epoch"),
    adjectives=one_of("stamp date unix utc iso absolute abs relative rel elapsed send tx rx"),
    units={
        "s": one_of("s sec secs second seconds"),
        "ms": one_of("ms msec msecs millisec millisecond milliseconds"),
        "us": one_of("us \u03bcs usec \u03bcsec usecs microsec microsecond microseconds"),
        "ns": one_of("ns nsec nsecs nanosec nanosecond nanoseconds"),
    },
    other_units=rf"{_TIME_PREFIX}[mun\u03bc]?s(ec\w*)?\b|\b(ps|min|minutes?|h|hours?|days)\b",
)
SIZE = Quantity(
    "size",
    nouns=one_of("size length len payload bits bytes octets"),
    adjectives=frozenset(),
    units={"bits": one_of("bit bits"), "bytes": one_of("byte bytes octet octets")},
    other_units=r"(\b|size)([kmg]i?|kilo|mega|giga|x?10+ |1024 ) ?(b|bits?|bytes?)\b",  # kB
)
DECIBELS = one_of("db dbm")
METRES = one_of("m metre metres meter meters")
OTHER_LENGTHS = one_of(
    "mm cm dm km millimetres millimeters centimetres centimeters kilometres kilometers "
    "ft feet foot inch inches yd yards px deg degrees lat latitude lon long lng longitude"
)

# Columns that tell rows apart. Each may end in "id", "index" or the like.
DIRECTIONS = one_of(
    "dir direction linkdir linkdirection trafficdirection flowdirection packetdirection pktdir "
    "uplink downlink isuplink isdownlink uldl dlul txrx rxtx framep2pdir sllpkttype"
)
DIRECTION_VALUES = one_of(
    "ul dl uplink downlink upstream downstream tx rx inbound outbound incoming outgoing"
)
USERS = one_of(
    "user ue imsi imei rnti crnti device node machine robot agv vehicle tag track object agent "
    "terminal station sta mobile ms"
)
BANDS = one_of("subcarrier sc subband sb band rb prb rbg resourceblock bin tone freq frequency f")
LINKS = one_of(
    "link receiver rx tx transmitter sender source destination src dst mac bssid ssid peer "
    "cell pci cgi ncgi eci nci gnb enb bs ap site sector trp beam ssb operator plmn rat tech "
    "technology bwp bandwidthpart carrier cc arfcn earfcn nrarfcn channel chan "
    "stream layer ant antenna port run seed"
)
CLOCKS = one_of("frame subframe subf slot sfn tti symbol step tick sample snapshot waypoint")
_QUALIFIERS = "(?:serving|rx|tx|dl|ul|nr|lte|physical|phy|component|src|dst|source|target)*"
_ENDINGS = "(?:id|idx|index|identity|no|nr|num|number|name|type|addr|address|[kmg]?hz)?"


def is_among(name: str, known: frozenset[str]) -> bool:
    """True for "ue", "servingCellId" or "RB Index (0-based)", if ue, cell or rb is known."""
    before_brackets = name_key(re.split(r"[(\[]", name)[0])
    return bool(re.fullmatch(f"{_QUALIFIERS}(?:{'|'.join(known)}){_ENDINGS}", before_brackets))


def is_snr(name: str) -> bool:
    return bool(re.search("snr|sinr|snir|cinr", name, re.IGNORECASE))


def is_known(name: str) -> bool:
    """Whether this is surely a column's name, and no remark."""
    return TIME.is_named_by(name) or SIZE.is_named_by(name) or is_snr(name) or name_key(name) == "x"


def has_unit(name: str) -> bool:
    is_other = set(words(name)) & (DECIBELS | METRES | OTHER_LENGTHS | {"hh"})  # as in hh:mm:ss
    return bool(is_other or TIME.unit_in(name) or SIZE.unit_in(name))
