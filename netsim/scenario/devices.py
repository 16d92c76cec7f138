"""Flows that share a `device` share its place, its antennas and its speed."""

from collections import defaultdict
from typing import Any

from netsim.scenario.users import User

_PLACE = ("distance_m", "snr_db", "position_m")
_SHARED = (_PLACE, ("antennas",), ("speed_kmh",))


def on_devices(flows: list[User]) -> list[User]:
    """The flows, each with the place, antennas and speed that any flow of its device gives."""
    by_device: dict[str, list[User]] = defaultdict(list)
    for flow in flows:
        by_device[flow.device_name].append(flow)
    shared = {
        device: _shared(device, siblings)
        for device, siblings in by_device.items()
        if len(siblings) > 1
    }
    return [
        flow.model_copy(update=shared[flow.device_name]) if flow.device_name in shared else flow
        for flow in flows
    ]


def refuse_unlike_counts(groups: list[User]) -> None:
    """Refuse a device that is both counted and not, which would silently be two devices."""
    counted = {group.device_name: group for group in groups if group.count}
    for group in groups:
        other = counted.get(group.device_name)
        if other and not group.count and (group.device or other.device):
            raise ValueError(
                f"users.{other.name} has a count and users.{group.name} has none, but both are on "
                f"the device '{group.device_name}'; give both a count, or put the second on "
                f"device = '{group.device_name}-1'"
            )


def _has(flow: User, key: str) -> bool:
    return key in flow.model_fields_set and getattr(flow, key) is not None


def _shared(device: str, flows: list[User]) -> dict[str, Any]:
    return {key: value for names in _SHARED for key, value in _agreed(device, flows, names).items()}


def _agreed(device: str, flows: list[User], names: tuple[str, ...]) -> dict[str, Any]:
    """The values of these keys, on which all flows that give any of them must agree."""
    by_flow = {f.name: {key: getattr(f, key) for key in names if _has(f, key)} for f in flows}
    given = {name: keys for name, keys in by_flow.items() if keys}
    first = next(iter(given), "")
    for name, keys in given.items():
        if keys != given[first]:
            raise ValueError(
                f"users.{first} has {_words(given[first])} and users.{name} has {_words(keys)}, "
                f"but both are on the device '{device}'; give that for one of them only"
            )
    return given.get(first, {})


def _words(keys: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in keys.items())
