"""What is particular to an NR cell: its defaults, and the cells that NR cannot have."""

from collections.abc import Iterator
from typing import Any

from netsim.scenario.bandwidths import FR1_END_GHZ
from netsim.scenario.radio import LETTER_SLOTS, RESOURCE_BLOCK, Cell, Link
from netsim.scenario.section import lowered
from netsim.scenario.timing import Timing
from schedulers.link import MODELS
from schedulers.phy.mcs import MAX_PRBS

_CELL = {
    "subcarriers": 24 * RESOURCE_BLOCK,
    "grant_subcarriers": RESOURCE_BLOCK,
    "slots_per_frame": 7,
}
_FADING = "tdl-c"
_DELAY_SPREAD_NS = 100  # the nominal one of TR 38.901, Table 7.7.3-1
_SPACINGS_KHZ = (15, 30, 60, 120, 480, 960)
_FREE = 'set link.grant_shapes = "free" for a cell that NR could not run'


def nr_defaults(scenario: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """For an unchecked scenario, the keys that NR gives to the tables that lack them."""
    link, cell, channel = (lowered(scenario.get(name)) for name in ("link", "cell", "channel"))
    model = MODELS.get((str(link.get("code")).lower(), "incremental"))
    has_nr_code = model is not None and model.is_nr
    defaults: dict[str, dict[str, Any]] = {}
    if has_nr_code or str(link.get("grant_shapes")).lower() == "nr":
        defaults["cell"] = {key: value for key, value in _CELL.items() if key not in cell}
        if "bandwidth_mhz" in cell:
            defaults["cell"].pop("subcarriers", None)
    is_tdl = str(channel.get("fading", _FADING)).lower().startswith("tdl")
    if has_nr_code and is_tdl and "coherence_subcarriers" not in channel:
        tdl = {"fading": _FADING, "delay_spread_ns": _DELAY_SPREAD_NS}
        defaults["channel"] = {key: value for key, value in tdl.items() if key not in channel}
    return defaults


def impossible_in_nr(
    cell: Cell, link: Link, timing: Timing, carrier_ghz: float | None
) -> Iterator[str]:
    """Each reason why NR could not run this cell, with its fix."""
    for problem in (*_band(cell), *_frame(cell, timing), *_devices(link, carrier_ghz)):
        yield f"{problem}, or {_FREE}"


def _band(cell: Cell) -> Iterator[str]:
    if cell.grant_subcarriers != RESOURCE_BLOCK:
        yield (
            f"cell.grant_subcarriers = {cell.grant_subcarriers}: NR grants whole resource blocks; "
            f"set it to {RESOURCE_BLOCK}"
        )
    if cell.subcarriers > MAX_PRBS * RESOURCE_BLOCK:
        yield (
            f"cell.subcarriers = {cell.subcarriers}: an NR carrier has at most {MAX_PRBS} resource "
            f"blocks; lower it to {MAX_PRBS * RESOURCE_BLOCK}"
        )
    if cell.spacing_khz not in _SPACINGS_KHZ:
        yield f"cell.spacing_khz = {cell.spacing_khz:g} is not NR's; choose 15, 30, 60 or 120"


def _frame(cell: Cell, timing: Timing) -> Iterator[str]:
    if cell.slots_per_frame == 1:
        yield "cell.slots_per_frame = 1: NR has no grant of one symbol; set it to 2, 7 or 14"
    if LETTER_SLOTS % cell.slots_per_frame:
        yield (
            f"cell.slots_per_frame = {cell.slots_per_frame} would send a block across two NR slots "
            f"of {LETTER_SLOTS} symbols; set it to 2, 7 or 14"
        )
    if not timing.dmrs_slots:
        yield "cell.reference_slots = 0 leaves a grant no DMRS; remove it"
    if "DU" in cell.directions + cell.directions[0]:
        yield (
            f"cell.tdd = '{cell.tdd}' turns from downlink to uplink with no guard period; put an S "
            f"there whose special_symbols and special_uplink_symbols add up to under {LETTER_SLOTS}"
        )


def _devices(link: Link, carrier_ghz: float | None) -> Iterator[str]:
    if link.capability == 2 and (carrier_ghz or 0) > FR1_END_GHZ:
        yield (
            f"link.capability = 2 exists only in FR1, up to {FR1_END_GHZ} GHz, and "
            f"channel.carrier_ghz = {carrier_ghz:g}; set it to 1"
        )
