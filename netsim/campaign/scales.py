"""What a capacity search changes: the number of users, their load, or the power."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import pandas as pd

from netsim.campaign.grid import MAX_POINTS
from netsim.errors import ScenarioError, suggest
from netsim.scenario.loading import load_scenario
from netsim.scenario.schema import Scenario
from netsim.scenario.section import as_table
from netsim.scenario.traffic import Plugin, sources_of

_TIMES = {
    "periodic": ("period_ms", "offset_ms", "jitter_ms"),
    "trace": ("time_scale", "offset_ms", "loop_ms"),
}


class Scale:
    """One quantity of a scenario, and the values of it that may be tried."""

    column: ClassVar[str]  # its name in the tables
    best: ClassVar[str]  # what the search finds, in words
    template: ClassVar[str]  # formats a value with its unit
    harder_is_higher: ClassVar[bool] = True
    value_type: ClassVar[type[float]] = float
    start: float  # the scenario's own value
    resolution: float  # the default step
    limits: tuple[float, float]  # the default low and high

    def __init__(self, scenario: Scenario, groups: Sequence[str] | None) -> None:
        self._scenario = scenario
        names = [user.name for user in scenario.users]
        urllc = [user.name for user in scenario.users if not user.is_broadband]
        if not urllc:
            raise ScenarioError("every user has a full buffer, and so no loss target to search by")
        groups = [groups] if isinstance(groups, str) else groups or urllc
        for group in groups:
            if group not in names:
                raise ScenarioError(f"no [[users]] is named '{group}'; {suggest(group, names)}")
        self._chosen = {n: user for n, user in enumerate(scenario.users) if user.name in groups}

    def at(self, value: float) -> Scenario:
        table = as_table(self._scenario, given_only=True)
        self._change(table, value)
        return load_scenario(table)

    def values(self, low: float | None, high: float | None, step: float | None) -> list[float]:
        """The values that may be tried, from the easiest to the hardest, with both limits."""
        low = min(self.limits[0], math.inf if high is None else high) if low is None else low
        high = max(self.limits[1], low) if high is None else high
        step = self.resolution if step is None else step
        if not (math.isfinite(low) and math.isfinite(high) and low <= high):
            raise ScenarioError(f"low = {low:g} and high = {high:g}: low must not be above high")
        if not 0 < step < math.inf:
            raise ScenarioError(f"resolution = {step:g}: give a number above 0")
        self._check(low, high, step)
        first, last = (math.floor(self._steps_to(limit, step)) for limit in (low, high))
        if last - first > MAX_POINTS:
            raise ScenarioError(f"resolution = {step:g} is too fine for these limits; raise it")
        inner = (self._after(steps, step) for steps in range(first, last + 2))
        values = {self.value_type(value) for value in (low, high, *inner) if low <= value <= high}
        return sorted(values, reverse=not self.harder_is_higher)

    def leaps(self, value: float) -> tuple[float, float]:
        """The values to try next when a probe has shown only which way to go: half and twice."""
        return value / 2, value * 2

    def why_not_monotonic(self) -> str:
        return "either by chance, as each probe has its own 95% level, or through the scheduler"

    def _steps_to(self, value: float, step: float) -> float:
        return (value - self.start) / step

    def _after(self, steps: int, step: float) -> float:
        return round(self.start + steps * step, 9)

    def _check(self, low: float, high: float, step: float) -> None:
        pass

    def _change(self, table: dict[str, Any], value: float) -> None:
        raise NotImplementedError


class UsersScale(Scale):
    """The number of users in the chosen groups together, in the scenario's proportions.

    In a hall it moves by one for each site, and groups with given positions stay as they are.
    The flows of a device count as one user, and come and go with it.
    """

    column = "users"
    best = "most users"
    template = "{:g}"
    value_type = int

    def __init__(self, scenario: Scenario, groups: Sequence[str] | None) -> None:
        super().__init__(scenario, groups)
        placed = [user for user in self._chosen.values() if user.position_m or user.positions_file]
        if placed and (groups or len(placed) == len(self._chosen)):
            raise ScenarioError(
                f"users.{placed[0].name} has given positions, so its number cannot change; scale "
                "a [[users]] table without them, or search for the load"
            )
        self._shares: dict[str, int] = {}  # by device
        for user in (user for user in self._chosen.values() if user not in placed):
            self._shares.setdefault(user.device_name, user.count or 1)
        self.start = sum(self._shares.values())
        flows = sum(user.count or 1 for user in scenario.users if user.device_name in self._shares)
        room = scenario.most_users - len(scenario.all_users) + flows
        self.limits = len(self._shares), room * self.start // flows
        self.resolution = scenario.layout.site_count if scenario.layout else 1

    def _check(self, low: float, high: float, step: float) -> None:
        least, most = self.limits
        if any(value != int(value) for value in (low, high, step)) or low < least or high > most:
            raise ScenarioError(
                f"low and high must be whole numbers of users from {least} (one in each group) "
                f"to {most}, and resolution a whole number"
            )

    def _change(self, table: dict[str, Any], value: float) -> None:
        """Each new user joins the group that is furthest below its share, so none ever shrinks."""
        counts = dict.fromkeys(self._shares, 1)
        for _ in range(int(value) - len(counts)):
            counts[min(counts, key=lambda device: counts[device] / self._shares[device])] += 1
        for user, entry in zip(self._scenario.users, table["users"], strict=True):
            if (device := user.device_name) in counts:
                entry["count"] = max(1, (user.count or 1) * counts[device] // self._shares[device])


class LoadScale(Scale):
    """A factor on the chosen groups' packet rates. Packet sizes and deadlines stay."""

    column = "load"
    best = "highest load"
    template = "{:g} x"
    start = 1
    resolution = 0.02
    limits = (0.01, 100)

    def __init__(self, scenario: Scenario, groups: Sequence[str] | None) -> None:
        super().__init__(scenario, groups)
        for user in self._chosen.values():
            if any(isinstance(source, Plugin) for source in sources_of(user.traffic)):
                raise ScenarioError(
                    f"users.{user.name}.traffic is a plug-in, whose load cannot be scaled; name "
                    "the other groups with --group (groups= in Python), or sweep one of its options"
                )

    def why_not_monotonic(self) -> str:
        users = self._chosen.values()
        if not any(source.kind in _TIMES for user in users for source in sources_of(user.traffic)):
            return super().why_not_monotonic()
        return (
            "since scaling a period or a trace moves arrivals off the frame ticks, so that they "
            "spend part of their deadline waiting for one, and shifts them against other flows; "
            "to keep the timing, search for users"
        )

    def _steps_to(self, value: float, step: float) -> float:
        return math.log(value) / math.log1p(step)

    def _after(self, steps: int, step: float) -> float:
        digits = max(2, 1 - math.floor(math.log10(step)))
        return float(f"{(1 + step) ** steps:.{digits}g}")

    def _check(self, low: float, high: float, step: float) -> None:
        if low <= 0:
            raise ScenarioError(f"low = {low:g}: a load is a factor above 0")

    def _change(self, table: dict[str, Any], value: float) -> None:
        for place, user in self._chosen.items():
            written = table["users"][place]["traffic"]
            sources = sources_of(user.traffic)
            tables = written if isinstance(written, list) else [written]
            for source, keys in zip(sources, tables, strict=False):  # a full buffer has none
                if "rate_hz" in keys:
                    keys["rate_hz"] *= value
                for key in _TIMES.get(source.kind, ()):
                    if isinstance(time := getattr(source, key), int | float):
                        keys[key] = time / value


class PowerScale(Scale):
    """`cell.power_dbm`. Whatever the scenario states relative to it moves with it."""

    column = "power_dbm"
    best = "least power"
    template = "{:g} dBm"
    resolution = 0.25
    harder_is_higher = False

    def __init__(self, scenario: Scenario, groups: Sequence[str] | None) -> None:
        if groups:
            raise ScenarioError("the power is the whole cell's; give no group")
        super().__init__(scenario, None)
        self.start = getattr(scenario.cell, self.column)
        self.limits = self.start - 40, self.start + 40

    def leaps(self, value: float) -> tuple[float, float]:
        return value - 3, value + 3

    def _change(self, table: dict[str, Any], value: float) -> None:
        cell = table.setdefault("cell", {})
        cell.pop("power_dbm", None)  # a manifest has it beside tx_power_dbm
        cell[self.column] = value
        for part, key in [(cell, "slot_power_dbm"), *((user, "snr_db") for user in table["users"])]:
            if part.get(key) is not None:
                part[key] += value - self.start


class TransmitPowerScale(PowerScale):
    """`cell.tx_power_dbm`, for a cell that states it."""

    column = "tx_power_dbm"
    best = "least transmit power"


SCALES: dict[str, type[Scale]] = {"users": UsersScale, "load": LoadScale, "power": PowerScale}


def scale_for(search: str, scenario: Scenario) -> type[Scale]:
    is_transmit_power = search == "power" and scenario.cell.tx_power_dbm is not None
    return TransmitPowerScale if is_transmit_power else SCALES[search]


def scale_of(probes: pd.DataFrame) -> type[Scale]:
    """That of a finished search, whose values are in the first column."""
    scales: list[type[Scale]] = [*SCALES.values(), TransmitPowerScale]
    return next(scale for scale in scales if scale.column == probes.columns[0])
