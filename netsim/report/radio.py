"""A scenario's radio in a few words, for pages and the terminal."""

from collections.abc import Iterator, Mapping
from typing import Any

from netsim.report import formatting
from netsim.report.selection import control_in
from netsim.scenario.broadband import BroadbandSettings
from netsim.scenario.channel import ChannelSettings
from netsim.scenario.control import ControlSettings
from netsim.scenario.layout import LayoutSettings
from netsim.scenario.radio import LETTER_SLOTS, Cell, Link
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import is_full_buffer

_MOST_LETTERS = 20
_CONTROL_ERRORS = {
    "pdcch_error": "PDCCH error",
    "nack_to_ack": "NACK to ACK",
    "dtx_to_ack": "DTX to ACK",
    "missed_ack": "missed ACK",
}


def radio_words(scenario: Mapping[str, Any]) -> Iterator[str]:
    """Whatever differs from the paper's radio. `scenario` is a manifest's."""
    cell = Cell.model_validate(scenario["cell"])
    link = Link.model_validate(scenario["link"])
    if cell.bandwidth_mhz:
        yield f"{cell.bandwidth_mhz:g} MHz"
    if cell.tx_power_dbm is not None:
        yield power_words(cell)
    receive = _receive_antennas(scenario["users"])
    if cell.antennas * receive[-1] > 1:
        counts = " to ".join(map(str, sorted({receive[0], receive[-1]})))
        yield f"{cell.antennas} transmit and {counts} receive antennas"
    if cell.grant_subcarriers > 1:
        yield f"grants of {cell.grant_subcarriers:,} subcarriers"
    if cell.tdd:
        letters = cell.tdd if len(cell.tdd) <= _MOST_LETTERS else f"{cell.tdd[:_MOST_LETTERS]}..."
        yield f"TDD {letters}{_special(cell, letters.count('S'))}"
    if title := link.model.title:
        yield f"{title} with MCS table {link.mcs_table}" if link.mcs_table else title
    if link.model.is_nr and link.grant_shapes != "nr":
        yield "grants of any shape"
    if control := control_in(scenario):
        yield _control(cell, control)
    elif link.model.is_nr:
        yield "ideal control channels"
    configured = [user for user in scenario["users"] if user.get("grant") == "configured"]
    if users := sum(user.get("count") or 1 for user in configured):
        yield f"SPS for {formatting.count(users, 'user')}"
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


def power_words(cell: Cell) -> str:
    """As the scenario states it."""
    if cell.tx_power_dbm is None:
        return f"{cell.power_dbm:g} dBm a frame"
    return f"{cell.tx_power_dbm:g} dBm in each symbol"


def spent_power(cell: Cell, power_w: float) -> str:
    """A summary's `power_w`, in the terms in which the scenario states its limit."""
    if cell.tx_power_dbm is None or not power_w > 0:
        return formatting.power(power_w)
    return f"{formatting.power(power_w / cell.slots_per_frame)} a symbol"


def _control(cell: Cell, control: ControlSettings) -> str:
    cces = Scenario.model_construct(cell=cell, control=control, users=[]).control_cces
    words = ["a PDCCH that takes no symbol"]
    if cces is not None:
        symbols = formatting.count(control.symbols, "symbol")
        words = [f"a PDCCH of {symbols} and {formatting.count(cces, 'CCE')}"]
    for key, name in _CONTROL_ERRORS.items():
        if (chance := getattr(control, key)) is not None:
            words.append(f"{name} {chance:g}")
    return ", ".join(words)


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


def _special(cell: Cell, count: int) -> str:
    """The downlink, guard and uplink slots of the first so many S, or once if they are alike."""
    splits = [f"{down}:{LETTER_SLOTS - down - up}:{up}" for down, up in cell.special_splits]
    if len(set(splits)) == 1:
        return f" ({splits[0]})"
    return f" ({', '.join(splits[:count])})" if count else ""
