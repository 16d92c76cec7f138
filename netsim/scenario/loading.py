"""Reading a scenario from a file, a bundled name, a manifest or a dict, with clear errors."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from netsim.errors import ScenarioError, suggest
from netsim.scenario.inputs import with_inputs_found
from netsim.scenario.overrides import with_overrides
from netsim.scenario.paths import Origin, paths_in
from netsim.scenario.schema import Scenario
from netsim.scenario.section import as_table, lowered
from traffic.text import UNREADABLE, UNREADABLE_FIX, decode_text

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario
MAX_FILE_BYTES = 4_000_000
_MOST_PROBLEMS = 5
_IDEALISED_NR = {
    "link.grant_shapes": "free",
    "link.harq_processes": 1_000_000,
    "control.model": "ideal",
}


def bundled() -> dict[str, Path]:
    """The scenarios that come with the package, by name."""
    here = Path(__file__).parent
    checkout = here.parents[1]
    in_checkout = (checkout / "pyproject.toml").exists()
    folder = checkout / "scenarios" if in_checkout else here / "bundled"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_scenario(source: ScenarioSource, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A checked scenario. `overrides` maps dotted keys, such as `cell.power_dbm`, to values."""
    if isinstance(source, Scenario):
        source = as_table(source, given_only=True)
    inputs = None
    folder = Path.cwd()
    if isinstance(source, Mapping):
        name = "scenario"
        table = source
    elif isinstance(source, str | os.PathLike):
        name = str(source)
        path = locate(source)
        table, inputs = _read(path)
        if path not in bundled().values():  # a bundled scenario has no files beside it
            folder = path.resolve().parent
    else:
        kind = type(source).__name__
        raise ScenarioError(f"a scenario is a path, a bundled name or a dict, not {kind}")
    try:
        table = with_overrides(table, overrides or {})
        if inputs is not None:
            table = with_inputs_found(table, inputs, folder)
        origin = Origin(folder, frozenset(paths_in(as_table(overrides))))
        return Scenario.model_validate(table, context={"origin": origin})
    except ValidationError as error:
        problems = [f"{name}: {_explain(problem, table)}" for problem in error.errors()]
        raise ScenarioError("\n".join(problems[:_MOST_PROBLEMS])) from None
    except ScenarioError as error:
        raise ScenarioError(f"{name}: {error}") from None


def locate(source: str | os.PathLike[str]) -> Path:
    path = Path(source).expanduser()
    names = bundled()
    if path.is_file():
        return path
    if str(source).lower() in names:
        return names[str(source).lower()]
    if (path / "manifest.json").is_file():
        return path / "manifest.json"
    hint = suggest(str(source), [*names, *(file.name for file in Path.cwd().glob("*.toml"))])
    raise ScenarioError(f"'{source}' is neither a file nor a bundled scenario; {hint}")


def _read(path: Path) -> tuple[Mapping[str, Any], Mapping[str, str] | None]:
    """The scenario and, from a manifest, the digests of its inputs."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            limit = f"{MAX_FILE_BYTES // 10**6} MB"
            raise ScenarioError(f"{path} is above the limit of {limit}; is it a scenario?")
        text = decode_text(path.read_bytes())
        if path.suffix.lower() == ".json":
            return _from_manifest(path, text)
        return _from_toml(path, text), None
    except ScenarioError:
        raise
    except tomllib.TOMLDecodeError as error:
        raise ScenarioError(f"{path}: {_explain_syntax(error, text)}") from None
    except (OSError, ValueError, RecursionError) as error:
        raise ScenarioError(f"{path} cannot be read: {error}") from None


def _from_toml(path: Path, text: str) -> Mapping[str, Any]:
    table = tomllib.loads(text)
    if UNREADABLE in repr(table):  # in a comment it does no harm
        lines = enumerate(text.split("\n"), start=1)
        damaged = [(line.lstrip().startswith("#"), n) for n, line in lines if UNREADABLE in line]
        raise ScenarioError(f"{path}: line {min(damaged)[1]}: {UNREADABLE_FIX}")
    return table


def _from_manifest(path: Path, text: str) -> tuple[Mapping[str, Any], Mapping[str, str]]:
    manifest = json.loads(text)
    if not isinstance(manifest, dict) or not isinstance(manifest.get("scenario"), dict):
        raise ScenarioError(f"{path} is not the manifest of a run; write scenarios in TOML")
    if not isinstance(inputs := manifest.get("inputs", {}), dict):
        raise ScenarioError(f'{path}: "inputs" must map each file to its SHA-256; restore it')
    return _as_it_was_run(manifest["scenario"]), inputs


def _as_it_was_run(scenario: dict[str, Any]) -> dict[str, Any]:
    """Without the keys that follow from others, and with those that its release did not have."""
    cell, link = (lowered(scenario.get(name)) for name in ("cell", "link"))
    stated = (key for key in ("bandwidth_mhz", "tx_power_dbm") if cell.get(key) is not None)
    keys = {f"cell.{key}": cell[key] for key in stated}
    if link and "grant_shapes" not in link:
        keys["link.in_order"] = False
        keys |= _IDEALISED_NR if link.get("code") == "nr" else {}
        if lowered(scenario.get("channel")).get("fading") in ("tdl-a", "tdl-b", "tdl-c"):
            keys["channel.line_of_sight_fading"] = False
    return with_overrides(scenario, keys)


def _explain_syntax(error: tomllib.TOMLDecodeError, text: str) -> str:
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1].strip(" \t") if number else ""
    if UNREADABLE in line:
        fix = UNREADABLE_FIX
    elif re.search(r"[^\S \t]|\u200b", line):
        fix = "the line holds a non-breaking or invisible space; type an ordinary one in its place"
    elif re.search(r"=\s*-?\d+,\d", line):
        fix = "write numbers with a decimal point and no thousands separator"
    elif re.search(r"[\u2018\u2019\u201c\u201d]", line):
        fix = 'use straight quotes (")'
    elif "\\" in line:
        fix = "write paths with forward slashes"
    else:
        fix = 'each line is `key = value`, a [table] or a # comment, with text in "quotes"'
    return f"not valid TOML: {error}\n    {line[:200]}\n{fix}"


def _explain(problem: Mapping[str, Any], table: Any) -> str:
    key = _dotted(problem["loc"], table, problem["type"] == "missing")
    message = problem["msg"].removeprefix("Value error, ")
    given = problem["input"]
    if problem["type"] == "missing":
        return f"{key} is missing; add it"
    if problem["type"] == "literal_error":
        message = suggest(str(given), re.findall(r"'([^']*)'", problem["ctx"]["expected"]))
    elif problem["type"] in ("model_type", "dict_type", "model_attributes_type"):
        message = "it must be a table of keys"
    elif problem["type"] == "list_type":
        message = "it must be a list" + (", with [[users]] above each" if key == "users" else "")
    message = re.sub(r"^(Input|String|List) should", "it must", message)
    shown = f" = {given!r}"[:80] if isinstance(given, str | int | float) else ""
    return f"{key}{shown}: {message}" if key else message


def _dotted(location: tuple[str | int, ...], table: Any, missing: bool) -> str:
    """The key as the user wrote it, without the names that pydantic gives to alternatives."""
    key = ""
    for place, step in enumerate(location):
        if isinstance(table, dict):
            table = lowered(table) | table
        if isinstance(table, list) and isinstance(step, int):
            key += f"[{step}]"
            table = table[step]
        elif isinstance(table, dict) and step in table:
            key += f".{step}"
            table = table[step]
        elif missing and place == len(location) - 1:
            key += f".{step}"
    return key.removeprefix(".")
