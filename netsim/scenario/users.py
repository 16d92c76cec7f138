"""A [[users]] table: one user, or several alike."""

import math
import unicodedata
from collections.abc import Iterator
from itertools import zip_longest
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from netsim.scenario.layout import Position
from netsim.scenario.positions import Columns, Place, read_positions
from netsim.scenario.radio import Probability
from netsim.scenario.section import (
    AnyCase,
    Decibels,
    Duration,
    InputFile,
    RowFilter,
    Section,
    TableColumn,
    lowered,
    name_or_position,
)
from netsim.scenario.traffic import (
    FullBuffer,
    PacketBits,
    Period,
    Periodic,
    Trace,
    Traffic,
    is_full_buffer,
    sources_of,
)
from traffic.sizes import MAX_BITS

MAX_HALL_USERS = 10_000
PLACING_KEYS = ("distance_m", "snr_db", "position_m", "positions_file")
PACKET_KEYS = (
    *("bits", "bytes", "deadline_ms", "max_slots", "queue_packets"),
    *("grant", "grant_period_ms", "grant_prbs"),
    *("loss_target", "survival_ms", "availability_target"),
)
LAST_PRIORITY = 1_000_000
_BROADBAND_BLER = 0.1  # what a CQI report aims at, in TS 38.214 clause 5.2.2.1
_TABLE_KEYS = ("x_column", "y_column", "z_column", "name_column", "filter")


def _column_or_false(given: Any) -> Any:
    return given if given is False else name_or_position(given)


class User(Section):
    inherited = ("antennas",)  # from its device

    name: str = Field(min_length=1, max_length=200)
    count: int | None = Field(None, ge=1)
    device: str | None = Field(None, min_length=1, max_length=200)
    distance_m: float | None = Field(None, gt=0, le=1e8)
    snr_db: Decibels | None = None
    position_m: Position | None = None
    positions_file: InputFile | None = None
    x_column: TableColumn | None = None
    y_column: TableColumn | None = None
    z_column: Annotated[str | int | bool, BeforeValidator(_column_or_false)] | None = None
    name_column: TableColumn | None = None
    filter: RowFilter | None = None
    bits: PacketBits | None = None
    bytes: int | None = Field(None, ge=1, le=MAX_BITS // 8)
    deadline_ms: Duration  # 0 for a full buffer
    error_target: Probability
    loss_target: Probability | None = None
    survival_ms: Duration | None = None
    availability_target: float | None = Field(None, gt=0.5, lt=1)
    weight: float = Field(1, gt=0, le=1e6)
    priority: int = Field(1, ge=0, le=LAST_PRIORITY)
    max_slots: int | None = Field(None, ge=1)
    queue_packets: int = Field(10_000, ge=1, le=10_000_000)
    antennas: int = Field(1, ge=1, le=8)
    speed_kmh: float | None = Field(None, ge=0, le=1e3)
    grant: Annotated[Literal["dynamic", "configured"], AnyCase] = "dynamic"
    grant_period_ms: Period | None = None
    grant_prbs: int | None = Field(None, ge=1, le=1_000_000)
    traffic: Traffic
    _places: list[Place] = PrivateAttr([])  # the rows of `positions_file`

    @field_validator("name", "device")
    @classmethod
    def _composed(cls, name: str | None) -> str | None:
        """A name seeds its user's streams, so two spellings of one accent must not differ."""
        return name and unicodedata.normalize("NFC", name)

    @model_validator(mode="before")
    @classmethod
    def _without_packets(cls, given: Any) -> Any:
        """Give a full buffer its defaults, and ignore the keys that are about packets."""
        if not is_full_buffer(given):
            return given
        defaults = {"error_target": _BROADBAND_BLER, "priority": LAST_PRIORITY}
        lacking = {key: value for key, value in defaults.items() if key not in lowered(given)}
        kept = {key: value for key, value in given.items() if str(key).lower() not in PACKET_KEYS}
        return kept | lacking | {"deadline_ms": 0}

    @model_validator(mode="after")
    def _placed_once(self) -> Self:
        if len(given := [key for key in PLACING_KEYS if getattr(self, key) is not None]) > 1:
            raise ValueError(f"give exactly one of {' and '.join(given)}")
        idle = [key for key in _TABLE_KEYS if getattr(self, key) is not None]
        if idle and not self.positions_file:
            raise ValueError(f"{idle[0]} needs positions_file; a trace has its keys in traffic")
        if self.positions_file:
            columns = Columns(self.x_column, self.y_column, self.z_column, self.name_column)
            wanted = self.filter or {}
            self._places = read_positions(self.positions_file, columns, wanted, MAX_HALL_USERS)
            if self.count not in (None, rows := len(self._places)):
                raise ValueError(f"{self.positions_file} has {rows:,} rows; remove count")
            vars(self).update(count=rows)
        return self

    @model_validator(mode="after")
    def _bits_follow_the_bytes(self) -> Self:
        if self.bytes and self.bits not in (None, 8 * self.bytes):
            raise ValueError("give only one of bits and bytes")
        if self.bytes:
            vars(self).update(bits=8 * self.bytes)
        return self

    @model_validator(mode="after")
    def _configured_grant_has_a_period(self) -> Self:
        if self.grant == "configured" and not (self.grant_period_ms or self.periodic):
            raise ValueError(
                'grant = "configured" needs grant_period_ms, as the traffic has no single period'
            )
        return self

    @model_validator(mode="after")
    def _with_survival_time(self) -> Self:
        """An availability target needs one, and the strictest is 0."""
        if self.availability_target and self.survival_ms is None:
            vars(self).update(survival_ms=0.0)
        return self

    def members(self) -> Iterator[tuple[str, Self]]:
        """Each user of this table on its own, and where it was written, for errors."""
        numbered = [f"{self.name}-{number + 1}" for number in range(self.count or 0)]
        for number, (name, place) in enumerate(zip_longest(numbered or [self.name], self._places)):
            where = f"users.{self.name}"
            changes = {"name": name, "count": None}
            if self.device and self.count:
                changes["device"] = f"{self.device}-{number + 1}"
            if place:
                where = f"{self.positions_file}: line {place.line}"
                changes["name"] = self._composed(place.name or name)
                changes["position_m"] = place.position_m
            changes |= dict.fromkeys(("positions_file", *_TABLE_KEYS))
            member = self.model_copy(update=changes)
            member._places = []
            yield where, member

    @property
    def device_name(self) -> str:
        """The name that seeds the streams of its channel."""
        return self.device or self.name

    @property
    def is_broadband(self) -> bool:
        return isinstance(self.traffic, FullBuffer)

    @property
    def periodic(self) -> Periodic | None:
        """Its source, if it has only one and that is periodic."""
        match sources_of(self.traffic):
            case [Periodic() as source]:
                return source
        return None

    @property
    def is_timetabled(self) -> bool:
        """Whether all its packets come at set times, and none by chance."""
        sources = sources_of(self.traffic)
        return bool(sources) and all(isinstance(source, Periodic | Trace) for source in sources)

    @property
    def allowed_loss(self) -> float:
        """The loss that it aims at; NaN for a full buffer."""
        return math.nan if self.is_broadband else self.loss_target or self.error_target

    @property
    def required_loss(self) -> float:
        """The loss that its verdict is about; NaN if that is about its availability alone."""
        return math.nan if self.availability_target and not self.loss_target else self.allowed_loss

    @property
    def required_availability(self) -> float:
        """NaN without a survival time."""
        if self.survival_ms is None:
            return math.nan
        return self.availability_target or 1 - self.allowed_loss

    @property
    def judged_by(self) -> str:
        """In words, the targets that its verdict is about."""
        if self.availability_target:
            return "loss and availability" if self.loss_target else "availability"
        return "" if self.is_broadband else "loss"
