"""The [cell] and [link] tables."""

import math
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from netsim.clock import Clock
from netsim.errors import suggest
from netsim.scenario.section import AnyCase, Decibels, Duration, Section
from schedulers.link import MODELS, LinkModel

RESOURCE_BLOCK = 12  # subcarriers
LETTER_SLOTS = 14  # of a TDD pattern: one NR slot
MAX_LETTERS = 160  # 20 ms at 120 kHz
_SPECIAL_SYMBOLS = 10
_NR_SYMBOL_US_KHZ = Fraction(15_000, 14)  # its length times the spacing, with the cyclic prefix

Probability = Annotated[float, Field(gt=0, lt=0.5)]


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


class Cell(Section):
    subcarriers: int = Field(64, ge=1, le=16_384)
    spacing_khz: float = Field(15, ge=0.1, le=10_000)
    slots_per_frame: int = Field(6, ge=1, le=140)
    power_dbm: Decibels = 27
    slot_us: Annotated[Duration, Field(ge=0.1, le=1e7)] | None = None
    slot_power_dbm: Decibels | None = None
    control_subcarriers: int = Field(0, ge=0)
    noise_dbm_hz: float = Field(-174, ge=-300, le=0)
    noise_figure_db: float = Field(0, ge=0, le=100)
    antennas: int = Field(1, ge=1, le=64)
    grant_subcarriers: int = Field(1, ge=1, le=16_384)
    reference_slots: int | None = Field(None, ge=0)
    tdd: Annotated[str, BeforeValidator(_letters)] | None = None
    special_symbols: int | None = Field(None, ge=0, le=LETTER_SLOTS)
    special_uplink_symbols: int | None = Field(None, ge=0, le=LETTER_SLOTS)

    @model_validator(mode="after")
    def _spacing_follows_a_short_slot(self) -> Self:
        if "spacing_khz" not in self.model_fields_set:
            while self.slot_is_too_short:  # NR's spacings double from 15 kHz
                vars(self).update(spacing_khz=2.0 * self.spacing_khz)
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
            if getattr(self, key) is not None and not self.tdd:
                raise ValueError(f"{key} needs a tdd pattern; set tdd, or remove {key}")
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
        down = _SPECIAL_SYMBOLS if self.special_symbols is None else self.special_symbols
        up = self.special_uplink_symbols or 0
        special = "D" * down + "G" * (LETTER_SLOTS - down - up) + "U" * up
        return "".join(special if each == "S" else each * LETTER_SLOTS for each in self.tdd)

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
        return self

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
