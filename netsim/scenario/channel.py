"""The [channel] table."""

import difflib
import re
from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from netsim.clock import Clock
from netsim.errors import suggest
from netsim.scenario.section import (
    Decibels,
    Duration,
    InputFile,
    PluginReference,
    RowFilter,
    Section,
    TableColumn,
    TimeUnit,
    name_or_position,
)

SPEED_OF_LIGHT_M_S = 299_792_458.0
WALKING_KMH = 3.0
CARRIER_GHZ = 3.5  # of a hall, and of a TDL's default movement
REPLAYED_AXES = ("user", "snapshot", "subcarrier")
KNOWN_AXES = (*REPLAYED_AXES, "rx_antenna", "tx_antenna")

_NLOS_TDL = ("tdl-a", "tdl-b", "tdl-c")
_TDL = (*_NLOS_TDL, "tdl-d", "tdl-e")
_GAUSSIAN = ("rayleigh", "rician", *_TDL)
_STANDARD_PATH_LOSS = ("inf-sl", "inf-dl", "inf-sh", "inf-dh", "uma")
_REPLAY_KEYS = (
    *("file", "variable", "values", "axes", "subcarrier_range", "user_index"),
    *("normalise", "snapshot_ms", "start", "loop", "drop_empty", "exhaustive"),
    *("column", "filter", "time_column", "time_unit", "pick", "subcarriers_per_value", "gain_db"),
)
# The kinds of fading that each key belongs to. The keys of the first table have no default.
_REQUIRED = {
    "k_factor_db": ("rician",),
    "delay_spread_ns": _TDL,
    "file": ("replay",),
    "use": ("plugin",),
}
_ALLOWED = {
    **_REQUIRED,
    "coherence_subcarriers": ("rayleigh", "rician"),
    "line_of_sight_fading": _NLOS_TDL,
    "doppler_hz": _GAUSSIAN,
    "speed_kmh": _GAUSSIAN,
    "independent_frames": _GAUSSIAN,
    "tx_correlation": _GAUSSIAN,
    "rx_correlation": _GAUSSIAN,
    "options": ("plugin",),
    **dict.fromkeys(_REPLAY_KEYS, ("replay",)),
}


def _one_of(*words: str) -> BeforeValidator:
    def check(given: Any) -> str:
        word = str(given).lower().replace("_", "-")
        if not isinstance(given, str) or word not in words:
            raise ValueError(suggest(word, words))
        return word

    return BeforeValidator(check)


def _axis(given: Any) -> str:
    """Any word names an axis to pick from, unless it looks like a slip for one that we know."""
    if not isinstance(given, str) or not given.strip():
        raise ValueError(f"name the axis, as one of {', '.join(KNOWN_AXES)} or another word")
    word = re.sub(r"[- ]", "_", given.strip().lower())
    close = difflib.get_close_matches(word, KNOWN_AXES, n=1, cutoff=0.7)
    if close and word not in KNOWN_AXES:
        raise ValueError(f"did you mean '{close[0]}'?")
    return word


def _columns(given: Any) -> list[str | int]:
    several = given if isinstance(given, list | tuple) and given else [given]
    return [name_or_position(column) for column in several]


Index = Annotated[int, Field(ge=0)]
Range = Annotated[list[Index], Field(min_length=2, max_length=2)]
Axis = Annotated[str, BeforeValidator(_axis)]
Columns = Annotated[list[str | int], BeforeValidator(_columns)]
Period = Annotated[Duration, Field(ge=1e-4)]


class KnowledgeSettings(Section):
    """What the base station knows of the channel. By default, everything."""

    period_ms: Period | None = None
    delay_ms: Duration = 0
    estimate_snr_db: Decibels | None = None
    backoff_db: float = Field(0, ge=0, le=100)
    backoff_db_per_ms: float = Field(0, ge=0, le=100)
    subband_subcarriers: int | None = Field(None, ge=1, le=16_384)

    def period(self, clock: Clock) -> int:
        """The time from one CSI report to the next, in clock steps."""
        return clock.from_ms(self.period_ms) if self.period_ms else clock.frame


class InterferenceSettings(Section):
    """One interferer that goes on and off from frame to frame."""

    inr_db: Decibels
    load: float = Field(1, ge=0, le=1)
    subcarrier_range: Range | None = None
    subband_subcarriers: int | None = Field(None, ge=1, le=16_384)

    def check_band(self, subcarriers: int, grant: int) -> None:
        """Refuse an interferer that leaves the band, or covers only a part of a grant unit."""
        first, last = self.subcarrier_range or (0, subcarriers - 1)
        key = f"channel.interference.subcarrier_range = [{first}, {last}]"
        if not first <= last < subcarriers:
            raise ValueError(f"{key}: give [first, last] from 0 to {subcarriers - 1}")
        if first % grant or (last + 1) % grant:
            whole = [first // grant * grant, (last // grant + 1) * grant - 1]
            raise ValueError(f"{key} splits a grant of {grant} subcarriers; set it to {whole}")
        if (self.subband_subcarriers or 0) % grant:
            raise ValueError(
                f"channel.interference.subband_subcarriers = {self.subband_subcarriers} must be a "
                f"multiple of cell.grant_subcarriers = {grant}"
            )


class ChannelSettings(Section):
    """A key that was left out is None, so that one given where it has no effect can be refused."""

    fading: Annotated[str, _one_of(*_GAUSSIAN, "none", "replay", "plugin")] = "rayleigh"
    k_factor_db: Decibels | None = None
    coherence_subcarriers: int | None = Field(None, ge=1)
    delay_spread_ns: float | None = Field(None, ge=0, le=1e6)
    line_of_sight_fading: bool | None = None
    doppler_hz: float | None = Field(None, ge=0, le=1e5)
    speed_kmh: float | None = Field(None, ge=0, le=1e3)
    independent_frames: bool | None = None
    tx_correlation: float | None = Field(None, ge=0, le=0.9999)
    rx_correlation: float | None = Field(None, ge=0, le=0.9999)

    path_loss: Annotated[str, _one_of("paper", *_STANDARD_PATH_LOSS)] = "paper"
    carrier_ghz: float | None = Field(None, gt=0, le=100)
    line_of_sight: bool | None = None
    shadowing: bool | None = None
    shadowing_db: float | None = Field(None, ge=0, le=30)

    knowledge: KnowledgeSettings = KnowledgeSettings()
    interference: InterferenceSettings | None = None

    file: InputFile | None = None
    variable: str | None = None
    column: Columns | None = None
    filter: RowFilter | None = None
    time_column: TableColumn | None = None
    time_unit: TimeUnit | None = None
    values: Annotated[str, _one_of("amplitude", "power", "db")] | None = None
    axes: list[Axis] | None = None
    pick: dict[Axis, Index] | None = None
    subcarriers_per_value: int | None = Field(None, ge=1, le=16_384)
    subcarrier_range: Range | None = None
    user_index: dict[str, Index] | None = None
    normalise: Annotated[str, _one_of("mean", "snapshot", "none", "absolute", "snr")] | None = None
    gain_db: Decibels | None = None
    snapshot_ms: Period | None = None
    start: Annotated[str, _one_of("first", "random")] | None = None
    loop: bool | None = None
    drop_empty: bool | None = None
    exhaustive: bool | None = None

    use: PluginReference = None
    options: dict[str, Any] | None = None

    @property
    def is_model(self) -> bool:
        """Whether the fading is one of ours, and not a recording or a plug-in."""
        return self.fading not in ("replay", "plugin")

    @property
    def max_doppler_hz(self) -> float | None:
        """The Doppler spread that this table gives, or None if it has no movement."""
        speed_kmh = WALKING_KMH if self.walks else self.speed_kmh
        return self.doppler_hz if speed_kmh is None else self.doppler_hz_at(speed_kmh)

    def doppler_hz_at(self, speed_kmh: float) -> float:
        return speed_kmh / 3.6 * (self.carrier_ghz or CARRIER_GHZ) * 1e9 / SPEED_OF_LIGHT_M_S

    def beside(self, speeds_kmh: Iterable[float | None]) -> Self:
        """These settings for users with such speeds. Once any has one, they all move."""
        is_open = self.fading in _GAUSSIAN and self.independent_frames is None
        if is_open and any(speed_kmh is not None for speed_kmh in speeds_kmh):
            return self.model_copy(update={"independent_frames": False})
        return self

    def fades_by_line_of_sight(self, code: str) -> bool:
        """Whether links in line of sight have their own profile, with this `link.code`."""
        if self.line_of_sight_fading is None:
            return code == "nr" and self.fading in _NLOS_TDL
        return self.line_of_sight_fading

    @property
    def walks(self) -> bool:
        """Whether users move at walking speed, as they do with TDL fading unless told otherwise."""
        if self.speed_kmh is not None or self.doppler_hz is not None:
            return False
        if self.independent_frames is None:
            return self.fading in _TDL
        return not self.independent_frames

    @property
    def changes_path_loss(self) -> bool:
        return self.path_loss != "paper" or self.shadowing_db is not None

    @model_validator(mode="after")
    def _keys_suit_the_fading(self) -> Self:
        for key, kinds in _ALLOWED.items():
            if getattr(self, key) is not None and self.fading not in kinds:
                raise ValueError(
                    f"{key} has no meaning with fading = '{self.fading}'; "
                    f"remove it, or set fading to {' or '.join(map(repr, kinds))}"
                )
        for key, kinds in _REQUIRED.items():
            if getattr(self, key) is None and self.fading in kinds:
                raise ValueError(f"fading = '{self.fading}' needs the key {key}")
        is_steady = self.fading == "none" and self.knowledge.estimate_snr_db is None
        if is_steady and (self.knowledge.period_ms or self.knowledge.delay_ms):
            raise ValueError(
                "knowledge cannot go stale with fading = 'none'; "
                "remove its period_ms and delay_ms, or choose a fading"
            )
        return self

    @model_validator(mode="after")
    def _moves_at_one_speed(self) -> Self:
        if self.speed_kmh is not None and self.doppler_hz is not None:
            raise ValueError("give only one of doppler_hz and speed_kmh")
        if self.independent_frames and (self.speed_kmh, self.doppler_hz) != (None, None):
            raise ValueError(
                "independent_frames = true has no movement; remove it, or doppler_hz and speed_kmh"
            )
        if self.speed_kmh is not None and self.carrier_ghz is None:
            raise ValueError("speed_kmh needs the key carrier_ghz")
        return self

    @model_validator(mode="after")
    def _keys_suit_the_path_loss(self) -> Self:
        if self.shadowing is False and self.shadowing_db is not None:
            raise ValueError("shadowing_db has no meaning with shadowing = false; remove one")
        if self.path_loss != "paper":
            if self.carrier_ghz is None or self.carrier_ghz < 0.5:
                raise ValueError(f"path_loss = '{self.path_loss}' needs carrier_ghz, 0.5 to 100")
            return self
        standard = f"set path_loss to one of {', '.join(_STANDARD_PATH_LOSS)}"
        if self.line_of_sight is not None:
            raise ValueError(f"line_of_sight has no meaning here; remove it, or {standard}")
        if self.line_of_sight_fading:
            raise ValueError(
                "line_of_sight_fading needs a path loss that has a line of sight; "
                f"set fading = 'tdl-d' in its place, or {standard}"
            )
        if self.shadowing and self.shadowing_db is None:
            raise ValueError(f"shadowing needs a spread; give shadowing_db, or {standard}")
        return self

    @model_validator(mode="after")
    def _replay_is_consistent(self) -> Self:
        if self.axes is not None and len(set(self.axes)) < len(self.axes):
            raise ValueError("axes names an axis twice; name each axis of the array once")
        for axis in self.pick or {}:
            if axis in REPLAYED_AXES or axis not in (self.axes or ()):
                raise ValueError(
                    f"pick cannot take '{axis}'; it takes the names in axes other than "
                    f"{', '.join(REPLAYED_AXES)}"
                )
        if self.subcarrier_range and self.subcarrier_range[0] > self.subcarrier_range[1]:
            raise ValueError("subcarrier_range must be [first, last], with the lower one first")
        if self.start == "random" and self.loop is False:
            raise ValueError("start = 'random' needs loop = true")
        return self
