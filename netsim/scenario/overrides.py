"""Changing a scenario by dotted keys: `cell.power_dbm`, `users.robot.bits`, `users.bits`."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from netsim.errors import ScenarioError, suggest
from netsim.scenario.section import as_table
from netsim.scenario.traffic import is_full_buffer
from netsim.scenario.users import PLACING_KEYS, User

# Setting one key of a row removes the others.
_RIVALS = (
    PLACING_KEYS,
    ("sites", "site_positions_m"),
    ("bits", "bytes"),
    ("subcarriers", "bandwidth_mhz"),
    ("power_dbm", "tx_power_dbm"),
)
_URLLC_KEYS = ("traffic", "error_target", "priority")  # set for all users, they skip full buffers


def parse_value(text: str) -> Any:
    """A value typed on the command line: as in TOML, but plain words need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def parse_settings(
    words: list[str] | None, flag: str = "--set", example: str = "cell.power_dbm=30"
) -> dict[str, Any]:
    """The keys and values of the `KEY=VALUE` words that followed `flag` on the command line."""
    settings = {}
    for word in words or []:
        key, equals, text = word.partition("=")
        if not equals:
            raise ScenarioError(f"{flag} {word}: write KEY=VALUE, as in {example}")
        settings[key.strip()] = parse_value(text)
    return settings


def with_overrides(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A changed copy of the table."""
    changed: dict[str, Any] = as_table(table)
    for key, value in overrides.items():
        _set(changed, re.sub(r"\[(\d+|\*)\]", r".\1", key).split("."), value, key)
    return changed


def _set(node: Any, path: list[str], value: Any, key: str) -> None:
    if isinstance(node, list):
        entries, rest = _entries(node, path, key)
        for entry in entries:
            _set(entry, rest, value, key)
    elif isinstance(node, dict) and path:
        name = next((name for name in node if str(name).lower() == path[0].lower()), path[0])
        if len(path) > 1:
            if node.get(name) is None:
                node[name] = {}
            _set(node[name], path[1:], value, key)
        else:
            node[name] = as_table(value)
            if value is not None:
                _remove_rivals(node, name, key)
    else:
        raise ScenarioError(f"cannot set {key}: end it with the key of one value, inside a table")


def _remove_rivals(table: dict[Any, Any], name: Any, key: str) -> None:
    rivals = {rival for keys in _RIVALS if str(name).lower() in keys for rival in keys}
    if str(name).lower() == "tx_power_dbm":
        rivals.add("slot_power_dbm")
    for other in [other for other in table if other != name and str(other).lower() in rivals]:
        if str(other).lower() == "positions_file" and table[other]:
            raise ScenarioError(
                f"cannot set {key}: {_name(table)} has a user for each row of its positions_file; "
                "name another [[users]] table in the key, or replace the file by a count"
            )
        del table[other]


def _entries(entries: list[Any], path: list[str], key: str) -> tuple[list[Any], list[str]]:
    """The entries that the path's start chooses, by name, place or `*`, and the rest of it."""
    step = path[0] if path else ""
    names = [_name(entry) for entry in entries]
    if step in names and len(path) > 1:
        return [entries[names.index(step)]], path[1:]
    if step.isdecimal() and int(step) < len(entries):
        return [entries[int(step)]], path[1:]
    if step == "*" or step.lower() in User.model_fields:
        rest = path[1:] if step == "*" else path
        urllc = [entry for entry in entries if not is_full_buffer(entry)]
        if urllc and rest and rest[0].lower() in _URLLC_KEYS:
            return urllc, rest
        return entries, rest
    hint = suggest(step, [*filter(None, names), *User.model_fields, "0"])
    raise ScenarioError(f"cannot set {key}: there is no entry or key '{step}'; {hint}")


def _name(entry: Any) -> str | None:
    items = entry.items() if isinstance(entry, dict) else ()
    return next((str(value) for key, value in items if str(key).lower() == "name"), None)
