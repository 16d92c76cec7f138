"""A user's `traffic` and `bits` keys."""

import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo, model_validator

from netsim.errors import suggest
from netsim.scenario.section import (
    AnyCase,
    Duration,
    InputFile,
    PluginReference,
    RowFilter,
    Section,
    TableColumn,
    TimeUnit,
    lowered,
)
from traffic.sizes import MAX_BITS

MAX_RATE_HZ = 10**7
MAX_SOURCES = 16  # of one user
MAX_OVERLAPPING_PACKETS = 100_000  # of one source's alarms

Bits = Annotated[int, Field(ge=1, le=MAX_BITS)]
Rate = Annotated[float, Field(ge=1e-9, le=MAX_RATE_HZ)]
Period = Annotated[Duration, Field(ge=1e3 / MAX_RATE_HZ)]

_BITS: TypeAdapter[int] = TypeAdapter(Bits)
_DURATION: TypeAdapter[float] = TypeAdapter(Duration)


def _is_kind(written: Any, kind: str) -> bool:
    return re.sub(r"[-_/ ]", "", str(written).lower()) == kind.replace("_", "")


def _of_its_kind(given: Any, tables: Any, info: ValidationInfo, example: str) -> Any:
    """Check `given` as the one of the union `tables` that its `kind` names.

    Left to pydantic, a union reports every member's errors, under labels that are not keys.
    """
    if isinstance(given, get_args(tables)):
        return given
    if not isinstance(given, dict):
        raise ValueError(f"write a table such as {example}")
    kinds = {get_args(t.model_fields["kind"].annotation)[0]: t for t in get_args(tables)}
    key = next((key for key in given if str(key).lower() == "kind"), None)
    if key is None:
        raise ValueError(f"the key 'kind' is missing; choose from {', '.join(kinds)}")
    for kind, table in kinds.items():
        if _is_kind(given[key], kind):
            return table.model_validate(given | {key: kind}, context=info.context)
    raise ValueError(f"unknown kind '{given[key]}'; {suggest(str(given[key]), kinds)}")


class UniformBits(Section):
    kind: Literal["uniform"]
    min: Bits
    max: Bits

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min > self.max:
            raise ValueError("min must not be above max")
        return self


class ChoiceBits(Section):
    kind: Literal["choice"]
    values: list[Bits] = Field(min_length=1, max_length=100_000)
    weights: list[Annotated[float, Field(ge=0, le=1e18)]] | None = None

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.values):
            raise ValueError(f"give {len(self.values)} weights, one for each of the values")
        if self.weights is not None and not any(self.weights):
            raise ValueError("at least one of the weights must be above 0")
        return self


class ExponentialBits(Section):
    kind: Literal["exponential"]
    mean: float = Field(gt=1, le=MAX_BITS / 100)


class NormalBits(Section):
    kind: Literal["normal"]
    mean: float
    std: float = Field(ge=1e-3, le=MAX_BITS)
    min: Bits = 1
    max: Bits = MAX_BITS

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.min <= self.mean <= self.max:
            raise ValueError(f"mean must lie from min = {self.min} to max = {self.max}")
        return self


SizeTable = UniformBits | ChoiceBits | ExponentialBits | NormalBits


def _number_or_table(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, dict | list | Section):
        return _of_its_kind(given, SizeTable, info, '{ kind = "choice", values = [160, 800] }')
    return _BITS.validate_python(given)


PacketBits = Annotated[int | SizeTable, BeforeValidator(_number_or_table)]


def _time_or_random(given: Any) -> Any:
    if isinstance(given, str) and given.isalpha():
        if given.lower() != "random":
            raise ValueError('write a time, or "random"')
        return "random"
    return None if given is None else _DURATION.validate_python(given)


class Poisson(Section):
    kind: Literal["poisson"]
    rate_hz: Rate
    bits: PacketBits | None = None


class Periodic(Section):
    kind: Literal["periodic"]
    period_ms: Period
    offset_ms: Annotated[float | Literal["random"] | None, BeforeValidator(_time_or_random)] = None
    jitter_ms: Duration = 0
    bits: PacketBits | None = None

    @model_validator(mode="after")
    def _keeps_order(self) -> Self:
        if self.jitter_ms > self.period_ms:
            raise ValueError(f"jitter_ms must not be above period_ms = {self.period_ms:g}")
        return self


class OnOff(Section):
    kind: Literal["on_off"]
    rate_hz: Rate
    on_ms: Period
    off_ms: Period
    bits: PacketBits | None = None


class Alarm(Section):
    kind: Literal["alarm"]
    name: str = Field("alarm", min_length=1)
    rate_hz: Rate
    packets: int = Field(1, ge=1, le=1_000)
    spread_ms: Duration = 0
    bits: PacketBits | None = None

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if self.rate_hz * self.packets * self.spread_ms / 1e3 > MAX_OVERLAPPING_PACKETS:
            raise ValueError(
                f"over {MAX_OVERLAPPING_PACKETS:,} packets would fall within one spread_ms, "
                "which is the limit; lower spread_ms, rate_hz or packets"
            )
        return self


class Trace(Section):
    kind: Literal["trace"]
    file: InputFile
    filter: RowFilter = Field(default_factory=dict)
    time_column: TableColumn | None = None
    time_is: Annotated[Literal["arrival", "gap_before", "gap_after"], AnyCase] | None = None
    time_unit: TimeUnit | None = None
    size_column: TableColumn | None = None
    size_unit: Annotated[Literal["bits", "bytes"], AnyCase] | None = None
    period_ms: Period | None = None
    from_first_row: bool = False
    time_scale: float = Field(1, ge=1e-6, le=1e6)
    offset_ms: Duration | None = None
    loop: bool = False
    loop_ms: Period | None = None
    bits: PacketBits | None = None

    @model_validator(mode="after")
    def _no_idle_setting(self) -> Self:
        if self.loop_ms is not None and not self.loop:
            raise ValueError("loop_ms needs loop = true")
        if self.period_ms and (self.time_column or self.time_unit or self.time_is):
            raise ValueError("period_ms replaces the file's times; remove it, or the time_ keys")
        if self.bits is not None and (self.size_column or self.size_unit):
            raise ValueError("bits replaces the file's sizes; remove it, or size_column/size_unit")
        return self


class Plugin(Section):
    kind: Literal["plugin"]
    use: PluginReference
    options: dict[str, Any] = Field(default_factory=dict)
    bits: PacketBits | None = None


class FullBuffer(Section):
    """Broadband: there is always more to send, and there are no packets."""

    kind: Literal["full_buffer"]


Source = Poisson | Periodic | OnOff | Alarm | Trace | Plugin


def _one_table(given: Any, info: ValidationInfo) -> Any:
    return _of_its_kind(given, Source | FullBuffer, info, '{ kind = "poisson", rate_hz = 1000 }')


def _one_source(given: Any, info: ValidationInfo) -> Any:
    if isinstance(source := _one_table(given, info), FullBuffer):
        raise ValueError(
            "a full buffer cannot be in a list of sources; give it a [[users]] table of its own, "
            "with the same device"
        )
    return source


_SOURCES: TypeAdapter[list[Source]] = TypeAdapter(
    Annotated[
        list[Annotated[Source, BeforeValidator(_one_source)]],
        Field(min_length=1, max_length=MAX_SOURCES),
    ]
)


def _one_or_several(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, list | tuple):
        return _SOURCES.validate_python(given, context=info.context)
    return _one_table(given, info)


Traffic = Annotated[Source | FullBuffer | list[Source], BeforeValidator(_one_or_several)]


def is_full_buffer(user: Any) -> bool:
    """Whether a [[users]] table, which has not been checked yet, is for a full buffer."""
    traffic = lowered(user).get("traffic")
    return isinstance(traffic, FullBuffer) or _is_kind(lowered(traffic).get("kind"), "full_buffer")


def sources_of(traffic: Traffic) -> list[Source]:
    """The sources that bring packets. A full buffer has none."""
    if isinstance(traffic, FullBuffer):
        return []
    return traffic if isinstance(traffic, list) else [traffic]
