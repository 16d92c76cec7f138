"""The keys of a scenario, their defaults and their limits."""

from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Self

from pydantic import Field, ModelWrapValidatorHandler, PrivateAttr, ValidationError, model_validator

from netsim.scenario.bandwidths import FR1_END_GHZ, FR2
from netsim.scenario.broadband import BroadbandSettings
from netsim.scenario.channel import CARRIER_GHZ, ChannelSettings
from netsim.scenario.control import ControlSettings, in_force
from netsim.scenario.devices import on_devices, refuse_unlike_counts
from netsim.scenario.layout import LayoutSettings, Site
from netsim.scenario.nr import impossible_in_nr, nr_defaults
from netsim.scenario.radio import RESOURCE_BLOCK, Cell, Link, Probability
from netsim.scenario.section import PluginReference, Section, lowered, with_defaults
from netsim.scenario.timing import PROCESSING_SYMBOLS, Timing
from netsim.scenario.traffic import Plugin, Trace, sources_of
from netsim.scenario.users import MAX_HALL_USERS, User
from schedulers.outer_loop import LEAST_BACKOFF_DB, MOST_BACKOFF_DB
from schedulers.phy.allocation import CCE_PRBS

CELL_ROW = "cell"  # the name of the row that sums up all users
MAX_USERS = 1_000  # in one cell
MAX_GAINS = 4_000_000  # users x subcarriers
MAX_FRAMES = 10**12
_MOST_PAPER_CARRIER_GHZ = 6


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
    control: ControlSettings | None = None
    layout: LayoutSettings | None = None
    broadband: BroadbandSettings = BroadbandSettings()
    users: list[User] = Field(min_length=1, max_length=MAX_HALL_USERS)
    _site: Site | None = PrivateAttr(None)

    @cached_property
    def all_users(self) -> list[User]:
        """Every user on its own, with `count` spelt out. A user's place here is its id."""
        return on_devices([user for group in self.users for _, user in group.members()])

    @cached_property
    def group_ids(self) -> list[range]:
        """The places in `all_users` of each [[users]] entry's users."""
        edges = accumulate((group.count or 1 for group in self.users), initial=0)
        return [range(start, end) for start, end in pairwise(edges)]

    @cached_property
    def broadband_ids(self) -> list[int]:
        """The users with a full buffer. They have a channel, but no packets."""
        return [place for place, user in enumerate(self.all_users) if user.is_broadband]

    @cached_property
    def urllc_ids(self) -> list[int]:
        return [place for place, user in enumerate(self.all_users) if not user.is_broadband]

    @cached_property
    def configured_ids(self) -> list[int]:
        return [place for place, user in enumerate(self.all_users) if user.grant == "configured"]

    @property
    def broadband_priority(self) -> int:
        """The best of those with a full buffer."""
        return min(self.all_users[user].priority for user in self.broadband_ids)

    @property
    def urllc_units(self) -> int:
        """The grant units that a scheduler may use."""
        return self.cell.grant_units - self.broadband.slice_units(self.cell)

    @property
    def shares_power_evenly(self) -> bool:
        """Whether each slot has its even share of the budget at most, as a real amplifier's has.

        Only the paper's model may move power between slots without being told to.
        """
        cell, link = self.cell, self.link
        is_real_radio = bool(cell.tdd) or cell.tx_power_dbm is not None or link.grant_shapes == "nr"
        is_real_radio |= not link.model.moves_power_between_slots
        return is_real_radio and cell.slot_power_dbm is None

    @property
    def slot_power_w(self) -> float:
        """The most that the data of one slot may use."""
        if self.shares_power_evenly:
            return self.cell.data_power_w / self.cell.slots_per_frame
        return self.cell.stated_slot_power_w

    @property
    def site(self) -> Site | None:
        """None unless this is one cell of a hall."""
        return self._site

    @property
    def site_name(self) -> str:
        """For the streams that each cell of a hall has to itself."""
        return "" if self._site is None else f"site {self._site.number + 1}"

    def at_site(self, site: Site, users: list[User]) -> "Scenario":
        """One cell of this hall, whose users have their path loss in their `snr_db`."""
        unset = dict.fromkeys(("line_of_sight", "shadowing", "shadowing_db"))
        channel = self.channel.beside(user.speed_kmh for user in self.users)
        channel = channel.model_copy(update=unset | {"path_loss": "paper"})
        keys: dict[str, Any] = dict(self) | {"layout": None, "channel": channel, "users": users}
        cell = self.model_construct(**{key: keys[key] for key in type(self).model_fields})
        cell._site = site
        return cell

    @cached_property
    def timing(self) -> Timing:
        return Timing.of(self.cell, self.link, self.control)

    @property
    def control_cces(self) -> int | None:
        """The PDCCH's CCEs in a frame; None if there is no limit."""
        control = in_force(self.control)
        if not (control and control.symbols):
            return None
        return self.cell.subcarriers // (CCE_PRBS * RESOURCE_BLOCK) * control.symbols

    @property
    def user_names(self) -> list[str]:
        return [user.name for user in self.all_users]

    @property
    def device_names(self) -> list[str]:
        """Of each user, so flows that share one repeat it."""
        return [user.device_name for user in self.all_users]

    @property
    def devices(self) -> list[str]:
        return list(dict.fromkeys(self.device_names))

    @property
    def end_frame(self) -> int:
        """The first frame that is not simulated."""
        return self.warmup_frames + self.frames

    def has_source(self, kind: type) -> bool:
        return any(isinstance(s, kind) for user in self.users for s in sources_of(user.traffic))

    @property
    def has_plugin_input(self) -> bool:
        return self.channel.fading == "plugin" or self.has_source(Plugin)

    @property
    def is_recorded(self) -> bool:
        """Whether it replays a file, so that its loss is that of its own frames."""
        return self.channel.fading == "replay" or self.has_source(Trace)

    @property
    def is_stationary(self) -> bool:
        """Whether all inputs are our own models, so that any stretch of frames stands for all."""
        return not self.has_plugin_input and not self.is_recorded

    @property
    def most_users(self) -> int:
        in_cell = min(MAX_USERS, MAX_GAINS // self.cell.subcarriers)
        return min(MAX_HALL_USERS, in_cell * self.layout.site_count) if self.layout else in_cell

    @model_validator(mode="before")
    @classmethod
    def _channel_of_a_hall(cls, given: Any) -> Any:
        """With a layout, the path loss and the carrier have other defaults."""
        table = lowered(given)
        if table.get("layout") is None:
            return given
        try:
            path_loss = LayoutSettings.model_validate(table["layout"]).path_loss
        except ValidationError:
            path_loss = "inf-dh"  # the layout's own errors follow
        return with_defaults(given, "channel", {"path_loss": path_loss, "carrier_ghz": CARRIER_GHZ})

    @model_validator(mode="wrap")
    @classmethod
    def _defaults_of_nr(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """They do not count as given, so they go if the code is changed."""
        defaults = nr_defaults(lowered(given))
        for name, keys in defaults.items():
            given = with_defaults(given, name, keys)
        scenario = validate(given)
        for name, keys in defaults.items():
            getattr(scenario, name).model_fields_set.difference_update(keys)
        return scenario

    @model_validator(mode="after")
    def _defaults_across_tables(self) -> Self:
        cell = self.cell
        vars(self).update(link=self.link.in_cell(cell))
        if self.control is None and self.link.model.is_nr:
            vars(self).update(control=ControlSettings())
        if self.control and "symbols" not in self.control.model_fields_set:
            vars(self.control).update(symbols=int(cell.slots_per_frame > 2))  # or none is for data
        fr2_blocks = FR2.get(cell.spacing_khz, {}).get(cell.bandwidth_mhz or 0)
        if fr2_blocks and (self.channel.carrier_ghz or 0) > FR1_END_GHZ:
            vars(cell).update(subcarriers=RESOURCE_BLOCK * fr2_blocks)
        return self

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        users, sites = sum(user.count or 1 for user in self.users), self.layout
        most = MAX_HALL_USERS if sites else MAX_USERS
        for place, user in enumerate(self.users):
            if (user.count or 1) > most:
                raise ValueError(
                    f"users[{place}].count = {user.count}: lower it to {most:,} or less"
                )
        if users > most:
            raise ValueError(f"users: {users:,} is above the limit of {most:,}; lower count")
        if users * self.cell.subcarriers > MAX_GAINS and not sites:
            raise ValueError(f"users x cell.subcarriers is above the limit of {MAX_GAINS:,}")
        if self.end_frame > self.cell.clock.max_frames:
            raise ValueError(f"frames: the clock's limit is {self.cell.clock.max_frames:,}")
        return self

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        taken = set()
        for group in self.users:
            for where, user in group.members():
                where, name = where if group.positions_file else "users", user.name
                if name == CELL_ROW:
                    raise ValueError(
                        f"{where}: the name '{name}' is kept for the total; choose another"
                    )
                if name in taken:
                    raise ValueError(f"{where}: two have the name '{name}'; rename one")
                taken.add(name)
        return self

    @model_validator(mode="after")
    def _users_have_a_place(self) -> Self:
        refuse_unlike_counts(self.users)
        for number, group in enumerate(self.users):
            members = [self.all_users[user] for user in self.group_ids[number]]
            if self.layout:
                for where, user in group.members():
                    if problem := user.position_m and self.layout.outside(user.position_m):
                        raise ValueError(f"{where}: {problem}")
            elif group.position_m or group.positions_file:
                raise ValueError(f"users[{number}]: a position needs a hall; add a [layout] table")
            elif lost := [u for u in members if u.distance_m is None and u.snr_db is None]:
                fix = "add a [layout] table to drop the user in a hall"
                if group.device:
                    fix = f"match the counts, as no flow of its device '{lost[0].device}' has one"
                raise ValueError(
                    f"users[{number}]: give exactly one of distance_m and snr_db, or {fix}"
                )
        return self

    @model_validator(mode="after")
    def _channel_suits_the_layout(self) -> Self:
        if self.layout and not self.channel.path_loss.startswith("inf-"):
            raise ValueError(
                f"channel.path_loss = '{self.channel.path_loss}' is not for a hall; with [layout] "
                f"remove it, or set it to an indoor-factory model such as '{self.layout.path_loss}'"
            )
        if self.layout and self.channel.fading == "replay":
            raise ValueError(
                "channel.fading = 'replay' has no links to other sites; choose a fading model, "
                "or remove [layout] and use [channel.interference]"
            )
        return self

    @model_validator(mode="after")
    def _default_path_loss_suits_the_carrier(self) -> Self:
        is_default = "path_loss" not in self.channel.model_fields_set
        is_used = is_default and any(user.distance_m for user in self.users)
        if is_used and (self.channel.carrier_ghz or 0) > _MOST_PAPER_CARRIER_GHZ:
            raise ValueError(
                f"channel.carrier_ghz = {self.channel.carrier_ghz:g}: the paper's path loss, which "
                "is the default, is far too low for it; choose a channel.path_loss, or give snr_db"
            )
        return self

    @model_validator(mode="after")
    def _interference_fits_the_band(self) -> Self:
        if settings := self.channel.interference:
            settings.check_band(self.cell.data_subcarriers, self.cell.grant_subcarriers)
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
    def _broadband_fits(self) -> Self:
        settings, units = self.broadband, self.cell.grant_units
        if settings.sharing == "slice" and not 0 < self.urllc_units < units:
            raise ValueError(
                f"broadband.slice_share = {settings.slice_share:g} of {units:,} grant units leaves "
                "one side with none; move it towards 0.5, or raise cell.subcarriers"
            )
        if settings.mcs_table and not self.link.model.usual_mcs_table:
            raise ValueError('broadband.mcs_table needs link.code = "nr"; set that, or remove it')
        return self

    @model_validator(mode="after")
    def _full_buffers_load_their_sites(self) -> Self:
        """Only URLLC's grants couple cells. So with full buffers, an unstated load is 1."""
        if not (self.broadband_ids and self.layout and self.layout.is_coupled):
            return self
        if "neighbour_load" in self.layout.model_fields_set:
            raise ValueError(
                'layout.neighbour_load = "coupled" cannot have full-buffer users; as those keep '
                "their sites busy, set it to 1"
            )
        vars(self).update(layout=self.layout.model_copy(update={"neighbour_load": 1.0}))
        return self

    @model_validator(mode="after")
    def _timing_works(self) -> Self:
        cell, link = self.cell, self.link
        if cell.slot_is_too_short:
            raise ValueError(
                f"cell.slot_us = {cell.slot_us:g} is shorter than an OFDM symbol can be at "
                f"cell.spacing_khz = {cell.spacing_khz:g}; raise one of them, or remove one"
            )
        if link.capability and cell.spacing_khz not in PROCESSING_SYMBOLS[link.capability]:
            spacings = ", ".join(map(str, PROCESSING_SYMBOLS[link.capability]))
            raise ValueError(
                f"link.capability = {link.capability} is not defined for cell.spacing_khz = "
                f"{cell.spacing_khz:g}; choose one of {spacings}, or use link.receiver_delay_ms"
            )
        if link.grant_shapes == "nr":
            for problem in impossible_in_nr(cell, link, self.timing, self.channel.carrier_ghz):
                raise ValueError(problem)
        if self.timing.data_slots < 1:
            raise ValueError(
                f"cell.slots_per_frame = {cell.slots_per_frame} leaves no symbol for data after "
                f"{self._overhead}, and NR has no grant of one symbol; raise it, or lower those"
            )
        if not self.timing.downlink_slots.any():
            raise ValueError(
                f"cell.tdd = '{cell.tdd}' leaves no downlink slot for data; add a D, or raise "
                f"cell.special_symbols above {self._overhead}"
            )
        if self.control_cces == 0:
            raise ValueError(
                f"cell.subcarriers = {cell.subcarriers} has no room for a PDCCH, which needs "
                f"{CCE_PRBS} resource blocks; raise it to {CCE_PRBS * RESOURCE_BLOCK}, or set "
                "control.symbols = 0"
            )
        if cell.tdd and link.max_transmissions > 1 and not self.timing.is_uplink.any():
            raise ValueError(
                f"cell.tdd = '{cell.tdd}' has no uplink for the feedback that "
                "link.max_transmissions needs; add a U, or an S with cell.special_uplink_symbols"
            )
        return self

    @property
    def _overhead(self) -> str:
        """In words, the slots at the start of a frame."""
        timing = self.timing
        control_slots = timing.reference_slots - timing.dmrs_slots
        words = f"cell.reference_slots = {timing.dmrs_slots}"
        return f"control.symbols = {control_slots} and {words}" if control_slots else words

    @model_validator(mode="after")
    def _deadlines_can_be_met(self) -> Self:
        clock, timing = self.cell.clock, self.timing
        delays = timing.base_station_delay + timing.receiver_delay
        reference = timing.reference_slots
        least = timing.shortest_grant + delays
        for user in (user for user in self.users if not user.is_broadband):
            if clock.from_ms(user.deadline_ms) < least:
                raise ValueError(
                    f"users.{user.name}.deadline_ms = {user.deadline_ms:g} is shorter than one "
                    f"slot{f' after {self._overhead}' if reference else ''}"
                    f"{' and the processing delays' if delays else ''}; it must be at least "
                    f"{clock.seconds(least) * 1e3:.6g}"
                )
            if user.max_slots is not None and user.max_slots <= reference:
                raise ValueError(
                    f"users.{user.name}.max_slots = {user.max_slots} leaves no slot after "
                    f"{self._overhead}; raise it to {reference + 1} or more"
                )
        return self
