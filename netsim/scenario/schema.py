"""The keys of a scenario, their defaults and their limits."""

import unicodedata
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from netsim.scenario.channel import ChannelSettings
from netsim.scenario.radio import Cell, Link, Probability
from netsim.scenario.section import Decibels, Duration, PluginReference, Section
from netsim.scenario.timing import PROCESSING_SYMBOLS, Timing
from netsim.scenario.traffic import PacketBits, Plugin, Traffic, sources_of
from schedulers.outer_loop import LEAST_BACKOFF_DB, MOST_BACKOFF_DB

CELL_ROW = "cell"  # the name of the row that sums up all users
MAX_USERS = 1_000
MAX_GAINS = 4_000_000  # users x subcarriers
MAX_FRAMES = 10**12


class User(Section):
    name: str = Field(min_length=1, max_length=200)
    count: int | None = Field(None, ge=1, le=MAX_USERS)
    distance_m: float | None = Field(None, gt=0, le=1e8)
    snr_db: Decibels | None = None
    bits: PacketBits | None = None
    deadline_ms: Annotated[Duration, Field(gt=0)]
    error_target: Probability
    loss_target: Probability | None = None
    survival_ms: Duration | None = None
    weight: float = Field(1, gt=0, le=1e6)
    priority: int = Field(1, ge=0, le=1_000_000)
    max_slots: int | None = Field(None, ge=1)
    queue_packets: int = Field(10_000, ge=1, le=10_000_000)
    antennas: int = Field(1, ge=1, le=8)
    traffic: Traffic

    @field_validator("name")
    @classmethod
    def _composed(cls, name: str) -> str:
        """A name seeds its user's streams, so two spellings of one accent must not differ."""
        return unicodedata.normalize("NFC", name)

    @model_validator(mode="after")
    def _placed_once(self) -> Self:
        if (self.distance_m is None) == (self.snr_db is None):
            raise ValueError("give exactly one of distance_m and snr_db")
        return self

    @property
    def allowed_loss(self) -> float:
        """The requirement that verdicts are about."""
        return self.loss_target or self.error_target


class OuterLoopSettings(Section):
    block_error: Probability = 0.01
    step_db: float = Field(1, gt=0, le=10)
    start_db: float = Field(0, ge=LEAST_BACKOFF_DB, le=MOST_BACKOFF_DB)


class SchedulerSettings(Section):
    use: PluginReference = None
    options: dict[str, Any] = Field(default_factory=dict)
    outer_loop: OuterLoopSettings | None = None


class Scenario(Section):
    description: str = ""
    seed: int = Field(1, ge=0)
    frames: int = Field(10_000, ge=1, le=MAX_FRAMES)
    warmup_frames: int = Field(0, ge=0, le=MAX_FRAMES)
    until_decided: bool = False
    schedulers: list[PluginReference] = Field(["sca", "shannon", "equal-power"], min_length=1)
    scheduler: dict[str, SchedulerSettings] = Field(default_factory=dict)
    cell: Cell = Cell()
    channel: ChannelSettings = ChannelSettings()
    link: Link = Link()
    users: list[User] = Field(min_length=1, max_length=MAX_USERS)

    @cached_property
    def all_users(self) -> list[User]:
        """Every user on its own, with `count` spelt out. A user's place here is its id."""
        users = []
        for user in self.users:
            numbered = [f"{user.name}-{number + 1}" for number in range(user.count or 0)]
            for name in numbered or [user.name]:
                users.append(user.model_copy(update={"name": name, "count": None}))
        return users

    @cached_property
    def timing(self) -> Timing:
        return Timing(self.cell, self.link)

    @property
    def user_names(self) -> list[str]:
        return [user.name for user in self.all_users]

    @property
    def end_frame(self) -> int:
        """The first frame that is not simulated."""
        return self.warmup_frames + self.frames

    def has_source(self, kind: type) -> bool:
        return any(isinstance(s, kind) for user in self.users for s in sources_of(user.traffic))

    @property
    def has_plugin_input(self) -> bool:
        return self.channel.fading == "plugin" or self.has_source(Plugin)

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        users = sum(user.count or 1 for user in self.users)
        if users > MAX_USERS:
            raise ValueError(f"users: {users:,} is above the limit of {MAX_USERS:,}; lower count")
        if users * self.cell.subcarriers > MAX_GAINS:
            raise ValueError(f"users x cell.subcarriers is above the limit of {MAX_GAINS:,}")
        if self.end_frame > self.cell.clock.max_frames:
            raise ValueError(f"frames: the clock's limit is {self.cell.clock.max_frames:,}")
        return self

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        taken = set()
        for name in self.user_names:
            if name == CELL_ROW:
                raise ValueError(f"users: the name '{name}' is kept for the total; choose another")
            if name in taken:
                raise ValueError(f"users: two have the name '{name}'; rename one")
            taken.add(name)
        return self

    @model_validator(mode="after")
    def _subbands_hold_whole_grants(self) -> Self:
        subband, grant = self.channel.knowledge.subband_subcarriers, self.cell.grant_subcarriers
        if (subband or 0) % grant:
            raise ValueError(
                f"channel.knowledge.subband_subcarriers = {subband} must be a multiple of "
                f"cell.grant_subcarriers = {grant}"
            )
        return self

    @model_validator(mode="after")
    def _timing_works(self) -> Self:
        cell, link = self.cell, self.link
        if link.capability and cell.spacing_khz not in PROCESSING_SYMBOLS[link.capability]:
            spacings = ", ".join(map(str, PROCESSING_SYMBOLS[link.capability]))
            raise ValueError(
                f"link.capability = {link.capability} is not defined for cell.spacing_khz = "
                f"{cell.spacing_khz:g}; choose one of {spacings}, or use link.receiver_delay_ms"
            )
        if not self.timing.downlink_slots.any():
            raise ValueError(
                f"cell.tdd = '{cell.tdd}' leaves no downlink slot for data; add a D, or raise "
                "cell.special_symbols above cell.reference_slots"
            )
        if cell.tdd and link.max_transmissions > 1 and not self.timing.is_uplink.any():
            raise ValueError(
                f"cell.tdd = '{cell.tdd}' has no uplink for the feedback that "
                "link.max_transmissions needs; add a U, or an S with cell.special_uplink_symbols"
            )
        return self

    @model_validator(mode="after")
    def _deadlines_can_be_met(self) -> Self:
        clock, timing = self.cell.clock, self.timing
        delays, reference = (
            timing.base_station_delay + timing.receiver_delay,
            timing.reference_slots,
        )
        least = (1 + reference) * clock.slot + delays
        for user in self.users:
            if clock.from_ms(user.deadline_ms) < least:
                raise ValueError(
                    f"users.{user.name}.deadline_ms = {user.deadline_ms:g} is shorter than one "
                    f"slot{' after cell.reference_slots' if reference else ''}"
                    f"{' and the processing delays' if delays else ''}; it must be at least "
                    f"{clock.seconds(least) * 1e3:.6g}"
                )
            if user.max_slots is not None and user.max_slots <= reference:
                raise ValueError(
                    f"users.{user.name}.max_slots = {user.max_slots} leaves no slot after "
                    f"cell.reference_slots = {reference}; raise the first, or lower the second"
                )
        return self
