"""The [cell] and [link] tables."""

import math
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from netsim.clock import Clock
from netsim.errors import suggest
from netsim.scenario.bandwidths import bandwidths_mhz, carriers
from netsim.scenario.section import AnyCase, Decibels, Duration, Section
from schedulers.link import MODELS, LinkModel

RESOURCE_BLOCK = 12  # subcarriers
LETTER_SLOTS = 14  # of a TDD pattern: one NR slot
MAX_LETTERS = 160  # 20 ms at 120 kHz
_SPECIAL_SYMBOLS = 10
_NR_HARQ_PROCESSES = 16
_NR_SYMBOL_US_KHZ = Fraction(15_000, 14)  # its length times the spacing, with the cyclic prefix

Probability = Annotated[float, Field(gt=0, lt=0.5)]
_Symbols = Annotated[int, Field(ge=0, le=LETTER_SLOTS)]
_ONE_SPLIT: TypeAdapter[int] = TypeAdapter(_Symbols)
_SEVERAL_SPLITS: TypeAdapter[list[int]] = TypeAdapter(list[_Symbols])


def watts(dbm: float) -> float:
    return math.pow(10, (dbm - 30) / 10)


def _known_code(code: str) -> str:
    codes = list(dict.fromkeys(known for known, _ in MODELS))
    if code not in codes:
        raise ValueError(suggest(code, codes))
    return code


def _letters(given: Any) -> Any:
    letters = "".join(given.split()).upper() if isinstance(given, str) else ""
    if not 0 < len(letters) <= MAX_LETTERS or set(letters) - set("DSU"):
        raise ValueError(f'write 1 to {MAX_LETTERS} of the letters D, S and U, such as "DDDSU"')
    return letters


def _one_or_several(given: Any) -> Any:
    is_list = isinstance(given, list | tuple)
    return (_SEVERAL_SPLITS if is_list else _ONE_SPLIT).validate_python(given)


Splits = Annotated[int | list[int], BeforeValidator(_one_or_several)]  # for all S, or for each


class Cell(Section):
    bandwidth_mhz: float | None = Field(None, gt=0)
    subcarriers: int = Field(64, ge=1, le=16_384)
    spacing_khz: float = Field(15, ge=0.1, le=10_000)
    slots_per_frame: int = Field(6, ge=1, le=140)
    power_dbm: Decibels = 27
    tx_power_dbm: Decibels | None = None
    slot_us: Annotated[Duration, Field(ge=0.1, le=1e7)] | None = None
    slot_power_dbm: Decibels | None = None
    control_subcarriers: int = Field(0, ge=0)
    noise_dbm_hz: float = Field(-174, ge=-300, le=0)
    noise_figure_db: float = Field(0, ge=0, le=100)
    antennas: int = Field(1, ge=1, le=64)
    grant_subcarriers: int = Field(1, ge=1, le=16_384)
    reference_slots: int | None = Field(None, ge=0)
    tdd: Annotated[str, BeforeValidator(_letters)] | None = None
    special_symbols: Splits | None = None
    special_uplink_symbols: Splits | None = None

    @model_validator(mode="after")
    def _spacing_follows_a_short_slot(self) -> Self:
        if "spacing_khz" not in self.model_fields_set:
            while self.slot_is_too_short:  # NR's spacings double from 15 kHz
                vars(self).update(spacing_khz=2.0 * self.spacing_khz)
        return self

    @model_validator(mode="after")
    def _band_follows_the_bandwidth(self) -> Self:
        """A manifest has both keys, so they may be given together if they agree."""
        if self.bandwidth_mhz is None:
            return self
        given = self.model_fields_set
        choices = carriers(self.bandwidth_mhz)
        if "spacing_khz" in given:
            choices = [(khz, blocks) for khz, blocks in choices if khz == self.spacing_khz]
        if not choices:
            known = ", ".join(f"{mhz:g}" for mhz in bandwidths_mhz(self.spacing_khz))
            raise ValueError(
                f"NR has no bandwidth_mhz = {self.bandwidth_mhz:g} at spacing_khz = "
                f"{self.spacing_khz:g}; "
                + (f"choose one of {known}, or " if known else "")
                + "change the spacing, or give subcarriers"
            )
        if "subcarriers" not in given:
            khz, blocks = choices[0]
            vars(self).update(spacing_khz=float(khz), subcarriers=RESOURCE_BLOCK * blocks)
        elif (self.spacing_khz, self.subcarriers / RESOURCE_BLOCK) not in choices:
            raise ValueError("give only one of bandwidth_mhz and subcarriers")
        if "grant_subcarriers" not in given:
            vars(self).update(grant_subcarriers=RESOURCE_BLOCK)
        return self

    @model_validator(mode="after")
    def _budget_follows_the_transmit_power(self) -> Self:
        if self.tx_power_dbm is None:
            return self
        budget_dbm = self.tx_power_dbm + 10 * math.log10(self.slots_per_frame)
        if "power_dbm" in self.model_fields_set and not math.isclose(self.power_dbm, budget_dbm):
            raise ValueError("give only one of tx_power_dbm and power_dbm")
        if self.slot_power_dbm is not None:
            raise ValueError("give only one of tx_power_dbm and slot_power_dbm")
        vars(self).update(power_dbm=budget_dbm)
        return self

    @model_validator(mode="after")
    def _leaves_room_for_data(self) -> Self:
        if self.data_subcarriers < 1:
            raise ValueError(f"control_subcarriers must be below subcarriers = {self.subcarriers}")
        if (self.reference_slots or 0) >= self.slots_per_frame:
            limit = f"slots_per_frame = {self.slots_per_frame}"
            raise ValueError(f"reference_slots must be below {limit}")
        return self

    @model_validator(mode="after")
    def _holds_whole_grants(self) -> Self:
        if spare := self.data_subcarriers % self.grant_subcarriers:
            fewer = self.subcarriers - spare
            sizes = [fewer] * (self.grant_units > 0) + [fewer + self.grant_subcarriers]
            less = " less control_subcarriers" * (self.control_subcarriers > 0)
            raise ValueError(
                f"subcarriers = {self.subcarriers}{less} is no multiple of grant_subcarriers = "
                f"{self.grant_subcarriers}; set subcarriers to {' or '.join(map(str, sizes))}"
            )
        return self

    @model_validator(mode="after")
    def _pattern_is_consistent(self) -> Self:
        for key in ("special_symbols", "special_uplink_symbols"):
            splits = getattr(self, key)
            if splits is not None and not self.tdd:
                raise ValueError(f"{key} needs a tdd pattern; set tdd, or remove {key}")
            if self.tdd and isinstance(splits, list) and len(splits) != self.tdd.count("S"):
                raise ValueError(
                    f"{key} lists {len(splits)} numbers, and tdd = '{self.tdd}' has "
                    f"{self.tdd.count('S')} S; give one number for each S, or one for all"
                )
        if self.tdd and LETTER_SLOTS % self.slots_per_frame:
            raise ValueError(
                f"with tdd, slots_per_frame = {self.slots_per_frame} must divide {LETTER_SLOTS}; "
                "set it to 1, 2, 7 or 14"
            )
        if self.tdd and len(self.directions) > LETTER_SLOTS * len(self.tdd):
            raise ValueError(
                f"special_symbols (by default {_SPECIAL_SYMBOLS}) and special_uplink_symbols add "
                f"up to more than {LETTER_SLOTS}; lower one"
            )
        return self

    @property
    def slot_is_too_short(self) -> bool:
        """An OFDM symbol lasts at least 1 / spacing. A rounded `slot_us` may be a little less."""
        return self.slot_us is not None and self.slot_us * self.spacing_khz < 999

    @property
    def directions(self) -> str:
        """D, G (guard) or U for each slot of the TDD pattern; without one, a frame of D."""
        if not self.tdd:
            return "D" * self.slots_per_frame
        specials = (
            "D" * down + "G" * (LETTER_SLOTS - down - up) + "U" * up
            for down, up in self.special_splits
        )
        return "".join(next(specials) if each == "S" else each * LETTER_SLOTS for each in self.tdd)

    @property
    def special_splits(self) -> list[tuple[int, int]]:
        """The downlink and the uplink symbols of each S."""
        count = (self.tdd or "").count("S")
        down = _SPECIAL_SYMBOLS if self.special_symbols is None else self.special_symbols
        up = self.special_uplink_symbols or 0
        downs, ups = (each if isinstance(each, list) else [each] * count for each in (down, up))
        return list(zip(downs, ups, strict=True))

    @property
    def grant_units(self) -> int:
        """The columns of a Frame."""
        return self.data_subcarriers // self.grant_subcarriers

    @property
    def data_subcarriers(self) -> int:
        return self.subcarriers - self.control_subcarriers

    @property
    def power_w(self) -> float:
        return watts(self.power_dbm)

    @property
    def data_power_w(self) -> float:
        """The scheduler's budget: control takes its even share."""
        return self.power_w * (self.data_subcarriers / self.subcarriers)

    @property
    def stated_slot_power_w(self) -> float:
        """What `slot_power_dbm` leaves for data."""
        if self.slot_power_dbm is None:
            return math.inf
        return watts(self.slot_power_dbm) * (self.data_subcarriers / self.subcarriers)

    @property
    def full_re_power_w(self) -> float:
        """On each RE of a site that uses them all, and all its power."""
        slot_w = min(self.data_power_w / self.slots_per_frame, self.stated_slot_power_w)
        return slot_w / self.data_subcarriers

    @property
    def noise_w(self) -> float:
        """Noise on one subcarrier."""
        return watts(self.noise_dbm_hz + self.noise_figure_db) * self.spacing_khz * 1e3

    @cached_property
    def clock(self) -> Clock:
        nr_symbol_us = _NR_SYMBOL_US_KHZ / Fraction(self.spacing_khz)
        slot_us = nr_symbol_us if self.slot_us is None else Fraction(self.slot_us)
        return Clock.for_slot(slot_us, self.slots_per_frame)


class Link(Section):
    decode: Annotated[Literal["per_slot", "end_of_block"], AnyCase] = "per_slot"
    surplus: Annotated[Literal["redundancy", "best_effort"], AnyCase] = "redundancy"
    max_transmissions: int = Field(1, ge=1, le=64)
    feedback_slots: int = Field(0, ge=0, le=1_000)
    combining: Annotated[Literal["incremental", "chase"], AnyCase] = "incremental"
    first_error_target: Probability | None = None
    gap_db: float = Field(0, ge=0, le=100)
    max_bits_per_re: float | None = Field(None, gt=0, le=64)
    header_bits: int = Field(0, ge=0, le=100_000)
    base_station_delay_ms: Duration = 0
    receiver_delay_ms: Duration = 0
    code: Annotated[str, AnyCase, AfterValidator(_known_code)] = "ideal"
    mcs_table: int | None = Field(None, ge=1, le=3)
    capability: int | None = Field(None, ge=1, le=2)
    grant_shapes: Annotated[Literal["nr", "free"], AnyCase] | None = None
    harq_processes: int | None = Field(None, ge=1, le=1_000_000)
    in_order: bool | None = None

    @model_validator(mode="after")
    def _looser_target_needs_harq(self) -> Self:
        if self.first_error_target is not None and self.max_transmissions == 1:
            raise ValueError("first_error_target needs max_transmissions above 1")
        return self

    @model_validator(mode="after")
    def _keys_suit_the_code(self) -> Self:
        if (self.code, self.combining) not in MODELS:
            raise ValueError(f'code = "{self.code}" has no {self.combining} combining; remove that')
        if not self.model.usual_mcs_table and self.mcs_table is not None:
            raise ValueError('mcs_table needs code = "nr"; set that, or remove mcs_table')
        if not self.model.decodes_per_slot:
            if self.decode == "per_slot" and "decode" in self.model_fields_set:
                raise ValueError(
                    f'code = "{self.code}" decodes at the end of a block; '
                    'set decode = "end_of_block"'
                )
            vars(self)["decode"] = "end_of_block"
        if self.model.usual_mcs_table:
            if self.max_bits_per_re is not None:
                raise ValueError(
                    f'with code = "{self.code}", mcs_table is the limit; remove max_bits_per_re'
                )
            vars(self)["mcs_table"] = self.mcs_table or self.model.usual_mcs_table
        if self.model.is_nr:
            vars(self)["harq_processes"] = self.harq_processes or _NR_HARQ_PROCESSES
        return self

    def in_cell(self, cell: Cell) -> Self:
        """With the defaults that depend on the cell. They do not count as given."""
        link = self.model_copy()
        if self.grant_shapes is None:
            is_nr = self.model.is_nr and cell.grant_subcarriers == RESOURCE_BLOCK
            vars(link).update(grant_shapes="nr" if is_nr else "free")
        if self.in_order is None:
            vars(link).update(in_order=bool(self.model.is_nr or self.capability or cell.tdd))
        return link

    @property
    def model(self) -> type[LinkModel]:
        """The class of the link. Its attributes say what a scenario needs to know of the code."""
        return MODELS[self.code, self.combining if self.max_transmissions > 1 else "incremental"]

    @property
    def has_rate_ceiling(self) -> bool:
        return bool(self.mcs_table or self.max_bits_per_re)

    def new_model(self, slots: int, mcs_table: int | None = None) -> LinkModel:
        """For blocks of up to so many slots, and by default with this table's `mcs_table`."""
        max_bits_per_re = self.max_bits_per_re or math.inf
        mcs_table = mcs_table or self.mcs_table or 0
        return self.model(slots, mcs_table, max_bits_per_re, self.decode == "per_slot")
