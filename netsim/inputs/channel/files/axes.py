"""From an array's own axes to (users, snapshots, receive and transmit antennas, subcarriers)."""

import json
from itertools import combinations

from netsim.errors import ScenarioError
from netsim.inputs.channel.files.variables import Array
from netsim.scenario.channel import KNOWN_AXES, REPLAYED_AXES, ChannelSettings
from netsim.scenario.schema import Scenario

ORDER = ("user", "snapshot", "rx_antenna", "tx_antenna", "subcarrier")
_MAX_AXES = 12
_ANTENNA_KEYS = {"rx_antenna": "users.antennas", "tx_antenna": "cell.antennas"}
_SIONNA_RT = ["user", "rx_antenna", "transmitter", "tx_antenna", "snapshot", "subcarrier"]
_EXPORTS = {
    "DeepMIMO": ["user", "rx_antenna", "tx_antenna", "subcarrier"],
    "QuaDRiGa": ["rx_antenna", "tx_antenna", "subcarrier", "snapshot"],
    "Sionna RT": _SIONNA_RT,
    "Sionna": ["batch", *_SIONNA_RT],
}
_DEFAULTS_WITH_ANTENNAS = [_EXPORTS["Sionna RT"], _EXPORTS["Sionna"]] + [
    [*first, *antennas, "subcarrier"]
    for first in (["snapshot"], ["user"], ["user", "snapshot"])
    for antennas in (["rx_antenna", "tx_antenna"], ["rx_antenna"], ["tx_antenna"])
]


def arranged(
    array: Array, settings: ChannelSettings, scenario: Scenario
) -> tuple[Array, list[str]]:
    """The array with those five axes, and the ones of them that the file has, in its order."""
    if array.ndim > _MAX_AXES:
        raise ScenarioError(f"its array has {array.ndim} axes; save it with at most {_MAX_AXES}")
    # MATLAB drops trailing axes of length 1. A lost band is more likely a mistake in the names.
    if "subcarrier" not in (dropped := (settings.axes or [])[array.ndim :]):
        array = array.reshape(array.shape + (1,) * len(dropped))
    receive = max(user.antennas for user in scenario.users)
    antennas = {"rx_antenna": receive, "tx_antenna": scenario.cell.antennas}
    names = _names(array.shape, settings, scenario, antennas)
    lengths = {name: length for name, length in zip(names, array.shape, strict=True) if name}
    pick = settings.pick or {}
    taken = dict.fromkeys(REPLAYED_AXES, slice(None))
    if max(antennas.values()) > 1:
        _check_antennas(lengths, antennas, pick)
        taken |= {axis: slice(count) for axis, count in antennas.items() if axis not in pick}
    _check_picks({name: lengths[name] for name in lengths if name not in taken}, pick)
    index = tuple(taken.get(name, pick.get(name, 0)) for name in names)
    kept = [name for name in names if name in taken]
    missing = [axis for axis in ORDER if axis not in kept]
    order = [[*kept, *missing].index(axis) for axis in ORDER]
    return array[index + (None,) * len(missing)].transpose(order), kept


def _names(
    shape: tuple[int, ...], settings: ChannelSettings, scenario: Scenario, antennas: dict[str, int]
) -> list[str]:
    """A name for each axis, if only one reading fits. An axis of length 1 may get an empty one."""
    long = [axis for axis, length in enumerate(shape) if length > 1]
    is_long_row = shape[:-1] == (1,) and shape[1] > scenario.cell.subcarriers

    def have(readings: list[list[str]], name: str, length: int, absent: int) -> list[list[str]]:
        """The readings in which this axis has this length. A missing axis counts as `absent`."""
        lengths = (shape[names.index(name)] if name in names else absent for names in readings)
        return [names for names, found in zip(readings, lengths, strict=True) if found == length]

    if settings.axes is not None:  # they may leave out singletons
        places = combinations(range(len(shape)), len(settings.axes))
        named = [dict(zip(p, settings.axes, strict=True)) for p in places if {*long} <= {*p}]
        readings = [[names.get(axis, "") for axis in range(len(shape))] for names in named]
    elif max(antennas.values()) > 1:
        readings = [names for names in _DEFAULTS_WITH_ANTENNAS if len(names) == len(shape)]
        for name, count in (antennas | {"batch": 1, "transmitter": 1}).items():
            readings = have(readings, name, count, absent=1)
    elif is_long_row and not settings.subcarrier_range:  # MATLAB saves a series in time so too
        readings = [["snapshot", "subcarrier"], ["subcarrier", "snapshot"]]
    else:
        readings = [list(REPLAYED_AXES[-len(shape) :])] if len(shape) in (2, 3) else []
    if settings.user_index is None:  # then a user axis must be as long as the list of users
        users = len(scenario.devices)
        readings = have(readings, "user", users, absent=users) or readings
    elif settings.axes is None:
        readings = [names for names in readings if "user" in names] or readings
    if len({tuple(names[axis] for axis in long) for names in readings}) == 1:
        return readings[0]
    exports = (f"{json.dumps(v)} from {k}" for k, v in _EXPORTS.items() if len(v) == len(shape))
    examples = [json.dumps(names) for names in readings if all(names)] or [*exports]
    suggestion = f". It may be {' or '.join(examples)}" if examples else ""
    raise ScenarioError(
        f"its array has the shape {shape}; set channel.axes to a list with one name for each axis, "
        f"from {', '.join(KNOWN_AXES)} or a word of your own. Axes of length 1 may all be left out"
        f"{suggestion}"
    )


def _check_antennas(lengths: dict[str, int], needed: dict[str, int], pick: dict[str, int]) -> None:
    for axis, count in needed.items():
        key = _ANTENNA_KEYS[axis]
        found = lengths.get(axis, 1)
        if found < count:
            raise ScenarioError(
                f"it has {found} along {axis}, too few for {key} = {count}; lower that to {found}, "
                "or name the right axis in channel.axes"
            )
        if count > 1 and axis in pick:
            raise ScenarioError(
                f"channel.pick takes one {axis}, but {key} = {count} needs {count}; "
                f"remove {axis} from channel.pick, or set {key} = 1"
            )


def _check_picks(others: dict[str, int], pick: dict[str, int]) -> None:
    for name, length in others.items():
        if pick.get(name, 0) >= length:
            raise ScenarioError(f"give {name} a number from 0 to {length - 1} in channel.pick")
    if unpicked := [name for name, length in others.items() if length > 1 and name not in pick]:
        choice = ", ".join(f"{name} = {pick.get(name, 0)}" for name in [*pick, *unpicked])
        keys = " and ".join(_ANTENNA_KEYS[name] for name in unpicked if name in _ANTENNA_KEYS)
        other_way = f", or set {keys} to use several" if keys else ""
        raise ScenarioError(
            f"it has {' and '.join(f'{others[name]} along {name}' for name in unpicked)}, but the "
            f"scenario uses only one; choose it, counted from 0, as in "
            f"channel.pick = {{ {choice} }}{other_way}"
        )
