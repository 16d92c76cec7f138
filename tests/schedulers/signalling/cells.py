"""Seeded random NR cells, and the frames that the engine sends in them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from netsim.engine.cell import Cell
from netsim.engine.core import observe
from netsim.errors import ScenarioError
from netsim.plugins import get_scheduler
from netsim.scenario.loading import load_scenario
from schedulers.contract import Allocation, Frame
from schedulers.mac.given_grid import size_blocks
from schedulers.outer_loop import OuterLoop
from schedulers.phy.mcs import choose_mcs, modulation_order
from tests.schedulers.signalling.standard import Air

# Spacings in kHz and resource blocks, of carriers from 5 to 100 MHz.
CARRIERS = [(15, 25), (15, 52), (15, 106), (15, 270), (30, 11), (30, 24), (30, 51), (30, 106)]
CARRIERS += [(30, 273), (60, 11), (60, 38), (60, 135), (120, 32), (120, 66)]


class Sent(NamedTuple):
    frame: Frame
    allocation: Allocation
    air: Air
    grants: np.ndarray  # the engine's rows


@cache
def random_cell(seed, exact=False, most_prbs=275):
    """With `exact`, the CSI is the true channel, and no outer loop changes it."""
    rng = np.random.default_rng(seed)
    carriers = [(khz, prbs) for khz, prbs in CARRIERS if prbs <= most_prbs]
    while True:
        tables = _random_tables(rng, exact, carriers) | {"seed": seed}
        try:
            scenario = load_scenario(tables)
            Cell(scenario, get_scheduler("edf"), "edf")
        except ScenarioError:
            continue  # such as one whose configured grants do not fit
        return scenario


def _random_tables(rng, exact, carriers):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    spacing_khz, prbs = pick(*carriers)
    symbols = pick(2, 7, 7, 14)
    frame_ms = symbols / 14 * 15 / spacing_khz
    cell = {"subcarriers": 12 * prbs, "spacing_khz": spacing_khz, "slots_per_frame": symbols}
    cell |= {"tx_power_dbm": 30, "antennas": pick(1, 1, 4)}
    if pick(True, False, False):
        cell |= {"tdd": pick("DDDSU", "DSU"), "special_symbols": pick(3, 6, 10)}
    if symbols > 2:
        cell["reference_slots"] = pick(1, 1, 1, 2)
    link = pick(*({"code": "nr", "mcs_table": table} for table in (1, 2, 3, 3)), {})
    link |= {"grant_shapes": "nr", "surplus": pick("redundancy", "redundancy", "best_effort")}
    link |= pick({}, {}, {"capability": 1}, {"capability": 2})
    if pick(True, False):
        link |= {"max_transmissions": 3, "first_error_target": 0.2}
        link["combining"] = pick("incremental", "chase")
    channel = {"fading": pick("none", "rayleigh")}
    if not exact and pick(True, True, False):
        channel = {"fading": "tdl-c", "delay_spread_ns": 100, "speed_kmh": 60, "carrier_ghz": 3.5}
        channel["knowledge"] = {"period_ms": 4, "delay_ms": 1, "subband_subcarriers": 48}
    control = {"symbols": pick(1, 1, 2, 3) if symbols > 2 else 0}
    frame_bits = 12 * prbs * (symbols - 1)  # at one bit on each RE
    load = pick(0.1, 0.5, 1, 4)
    users = []
    for group in range(pick(1, 2, 3)):
        bits, count = pick(32, 256, 256, 2000, frame_bits), pick(1, 2, 6)
        user = {"name": f"group{group}", "count": count, "bits": bits, "antennas": pick(1, 2)}
        user |= {"snr_db": pick(-3, 5, 12, 20, 32), "error_target": pick(1e-2, 1e-5, 1e-7)}
        user |= {"priority": pick(1, 1, 0), "weight": pick(1, 1, 5)}
        user["deadline_ms"] = pick(1.7, 3, 6, 20) * frame_ms * (3 if "tdd" in cell else 1)
        packets = min(load * frame_bits / (count * bits), 3)  # in each frame
        user["traffic"] = {"kind": "poisson", "rate_hz": 1e3 * packets / frame_ms}
        if group and bits <= 256 and pick(True, False):
            user["traffic"] = {"kind": "periodic", "period_ms": 15 * 15 / spacing_khz / 5}
            user["grant"] = "configured"
        elif symbols > 2 and pick(True, False, False, False):
            user["max_slots"] = 5
        users.append(user)
    tables = {"cell": cell, "link": link, "channel": channel, "users": users, "frames": 10_000}
    tables["control"] = pick(control, control, {"model": "ideal"})
    if pick(True, False, False, False):
        users.append({"name": "video", "snr_db": 15, "traffic": {"kind": "full_buffer"}})
        sharing = pick("dynamic", "slice", "puncturing")
        tables["broadband"] = {"sharing": sharing} | pick({}, {"urllc_margin_db": 2})
    return tables


def with_outer_loop(scheduler):
    return OuterLoop(scheduler, block_error=0.05, step_db=1.0, start_db=2.0)


def play(cell, frames):
    """The first frames that have users, as they are sent after the control stage."""
    scenario, state = cell.scenario, cell.state
    while frames and (offer := observe(state, cell.inputs)) is not None:
        if cell.base_station.serve(state, cell.inputs):
            frames -= 1
            frame, allocation = offer.as_frame(), offer.allocation()
            grants = offer.grants.rows[: offer.users].copy()
            yield Sent(frame, allocation, _air(scenario, frame, allocation, grants), grants)


def _air(scenario, frame, allocation, grants):
    cell, served = scenario.cell, np.flatnonzero(allocation.bits).tolist()
    symbol_w = 10 ** (cell.tx_power_dbm / 10 - 3)
    dynamic = [k for k in served if not grants["is_configured"][k]]
    has_pdcch = scenario.control is not None and scenario.control.model == "nr"
    return Air(
        even_w=symbol_w * 12 / cell.subcarriers,
        first_symbol=(frame.index + 1) * cell.slots_per_frame - frame.slots,
        directions=cell.directions,
        orders={k: _order(frame, allocation, k, grants["mcs"][k]) for k in served},
        levels={k: grants["level"][k] for k in dynamic} if has_pdcch else None,
    )


def _order(frame, allocation, k, mcs):
    """A retransmission has the modulation of a block of the bits that it still owes."""
    if not frame.mcs_table:
        return 0
    if frame.transmissions[k]:
        res = 12 * int((allocation.owner == k).sum())
        mcs = choose_mcs(frame.mcs_table, res, float(frame.bits[k] - frame.credit_bits[k]))
    return modulation_order(frame.mcs_table, int(mcs))


class Wild:
    """A plug-in with random grids that keep the contract, and care nothing for NR's shapes."""

    def __init__(self, sizes_blocks):
        self.sizes_blocks = sizes_blocks

    def on_start(self, run):
        self.rng = run.rng

    def schedule(self, frame):
        owner, power_w = wild_grid(frame, self.rng)
        if self.sizes_blocks:
            return size_blocks(frame, owner, power_w)
        return Allocation(owner, power_w, frame.bits * self.rng.random(len(frame.bits)))


def wild_grid(frame, rng):
    users, prbs = frame.gains.shape
    shape = [(prbs, frame.slots), (prbs, 1), (1, frame.slots)][rng.integers(3)]
    owner = np.broadcast_to(rng.integers(-1, users, shape), (prbs, frame.slots)).copy()
    if rng.random() < 0.5:
        owner.sort(axis=0)
    owner[np.arange(frame.slots) >= frame.deadline_slots[owner]] = -1
    shares = (owner >= 0) * (rng.exponential(size=owner.shape) if rng.random() < 0.5 else 1.0)
    slot_w = min(frame.power_w / frame.slots, frame.slot_power_w) * rng.choice([1, 1, 0.1])
    return owner, shares * slot_w / max(shares.sum(axis=0).max(), 1e-9)
