"""A scenario's radio in a few words, for pages and the terminal."""

from collections.abc import Iterator, Mapping
from typing import Any

from netsim.report import formatting
from netsim.scenario.broadband import BroadbandSettings
from netsim.scenario.channel import ChannelSettings
from netsim.scenario.layout import LayoutSettings
from netsim.scenario.radio import LETTER_SLOTS, Cell, Link
from netsim.scenario.traffic import is_full_buffer

_MOST_LETTERS = 20


def radio_words(scenario: Mapping[str, Any]) -> Iterator[str]:
    """Whatever differs from the paper's radio. `scenario` is a manifest's."""
    cell = Cell.model_validate(scenario["cell"])
    link = Link.model_validate(scenario["link"])
    receive = _receive_antennas(scenario["users"])
    if cell.antennas * receive[-1] > 1:
        counts = " to ".join(map(str, sorted({receive[0], receive[-1]})))
        yield f"{cell.antennas} transmit and {counts} receive antennas"
    if cell.grant_subcarriers > 1:
        yield f"grants of {cell.grant_subcarriers:,} subcarriers"
    if cell.tdd:
        letters = cell.tdd if len(cell.tdd) <= _MOST_LETTERS else f"{cell.tdd[:_MOST_LETTERS]}..."
        yield f"TDD {letters}{_special(cell, cell.tdd.find('S'))}"
    if title := link.model.title:
        yield f"{title} with MCS table {link.mcs_table}" if link.mcs_table else title
    if link.capability:
        yield f"processing capability {link.capability}"
    if _has_line_of_sight_fading(scenario, link):
        yield "TDL-D fading in line of sight"
    if interference := scenario.get("channel", {}).get("interference"):
        yield "an interferer at an INR of {inr_db:g} dB and a load of {load:g}".format(
            **interference
        )
    if scenario.get("layout"):
        yield _hall(LayoutSettings.model_validate(scenario["layout"]))
    if words := _broadband(scenario, cell):
        yield words


def _has_line_of_sight_fading(scenario: Mapping[str, Any], link: Link) -> bool:
    """A result that was stored without the key had none."""
    channel = {"line_of_sight_fading": False} | scenario.get("channel", {})
    settings = ChannelSettings.model_construct(**channel)
    is_drawn = settings.line_of_sight is None and bool(scenario.get("layout"))
    return (is_drawn or bool(settings.line_of_sight)) and settings.fades_by_line_of_sight(link.code)


def _receive_antennas(users: list[dict[str, Any]]) -> list[int]:
    """The devices' different numbers of antennas. One flow may give the number for its device."""
    by_device: dict[str, int] = {}
    for user in users:
        device = user.get("device") or user["name"]
        by_device[device] = max(by_device.get(device, 1), user.get("antennas", 1))
    return sorted(set(by_device.values()))


def _broadband(scenario: Mapping[str, Any], cell: Cell) -> str:
    settings = BroadbandSettings.model_validate(scenario.get("broadband", {}))
    users = sum(user.get("count") or 1 for user in scenario["users"] if is_full_buffer(user))
    indication = "with" if settings.preemption_indication else "without"
    way = {
        "dynamic": "in what URLLC leaves",
        "slice": f"in a slice of {settings.slice_units(cell) / cell.grant_units:.0%}",
        "puncturing": f"punctured {indication} an indication",
    }[settings.sharing]
    is_shared = users or settings.sharing == "slice"
    return f"{formatting.count(users, 'broadband user')} {way}" if is_shared else ""


def _hall(layout: LayoutSettings) -> str:
    length_m, width_m = layout.hall_m
    load = layout.neighbour_load
    sites = f"{formatting.count(layout.site_count, 'site')} in {length_m:g} x {width_m:g} m"
    return f"{sites}, " + ("coupled" if layout.is_coupled else f"neighbour load {load:g}")


def _special(cell: Cell, place: int) -> str:
    """The downlink, guard and uplink slots of an S."""
    if place < 0:
        return ""
    slots = cell.directions[place * LETTER_SLOTS :][:LETTER_SLOTS]
    return f" ({':'.join(str(slots.count(kind)) for kind in 'DGU')})"
