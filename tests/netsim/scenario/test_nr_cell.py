"""An NR cell's defaults, an engineer's keys, and the cells that NR cannot have."""

from pathlib import Path

import numpy as np
import pytest

import netsim
from netsim.scenario.loading import load_scenario

FIELD = Path(__file__).parents[2] / "field"
USER = {"name": "u", "snr_db": 20, "bytes": 32, "deadline_ms": 4, "error_target": 1e-5}
NR = {"link": {"code": "nr"}, "users": [USER | {"traffic": {"kind": "poisson", "rate_hz": 500}}]}


def field(case, scheduler=None, frames=None, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return netsim.run(FIELD / case / "case.toml", scheduler or "edf", frames, overrides=overrides)


def test_the_nr_code_brings_a_real_cell_and_the_ideal_code_does_not():
    real, paper = (load_scenario(NR, {"link.code": code}) for code in ("nr", "ideal"))
    assert (real.link.grant_shapes, real.link.harq_processes, real.link.in_order) == (
        "nr",
        16,
        True,
    )
    assert (real.control.model, real.control.symbols) == ("nr", 1)
    assert (real.cell.grant_subcarriers, real.channel.fading) == (12, "tdl-c")
    assert (paper.link.grant_shapes, paper.link.harq_processes) == ("free", None)
    assert (paper.control, paper.cell.subcarriers, paper.channel.fading) == (None, 64, "rayleigh")


@pytest.mark.parametrize(
    ("mhz", "khz", "prbs"),
    [(5, 15, 25), (50, 15, 270), (10, 30, 24), (40, 30, 106), (100, 30, 273), (100, 60, 135)],
)
def test_a_bandwidth_has_the_resource_blocks_of_ts_38_101(mhz, khz, prbs):
    cell = load_scenario(NR, {"cell.bandwidth_mhz": mhz, "cell.spacing_khz": khz}).cell
    assert (cell.grant_units, cell.subcarriers) == (prbs, 12 * prbs)


def test_an_engineers_keys_give_the_same_run_as_ours():
    theirs = {"cell.bandwidth_mhz": 20, "cell.tx_power_dbm": 24}
    ours = {"cell.subcarriers": 1272, "cell.power_dbm": 24 + 10 * np.log10(7), "users.bits": 256}
    place = {"users.distance_m": 400}
    first, second = (netsim.run(NR, "edf", 200, overrides=own | place) for own in (theirs, ours))
    assert first.packets.equals(second.packets)
    assert netsim.run(first.manifest["scenario"], "edf").packets.equals(first.packets)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cell.slots_per_frame": 1}, "no grant of one symbol"),
        ({"cell.slots_per_frame": 2, "control.symbols": 1}, "no grant of one symbol"),
        ({"cell.slots_per_frame": 6}, "across two NR slots"),
        ({"cell.slots_per_frame": 28}, "across two NR slots"),
        ({"cell.tdd": "DDDU"}, "no guard period"),
        ({"cell.tdd": "DSU", "cell.special_symbols": 14}, "no guard period"),
        ({"cell.tdd": "DS", "cell.special_uplink_symbols": 4}, "no guard period"),
        ({"cell.subcarriers": 3312}, "at most 275 resource blocks"),
        (
            {"link.capability": 2, "channel.carrier_ghz": 28, "cell.spacing_khz": 60},
            "capability = 2 exists only in FR1",
        ),
        ({"cell.bandwidth_mhz": 37}, "no bandwidth_mhz = 37"),
        ({"cell.bandwidth_mhz": 100, "cell.spacing_khz": 15}, "choose one of .*50"),
        ({"cell.subcarriers": 48}, "no room for a PDCCH"),
        ({"control.symbols": 4}, "control.symbols"),
        ({"cell.tdd": "DSUDSU", "cell.special_symbols": [10]}, "one number for each S"),
    ],
)
def test_a_cell_that_nr_cannot_have_is_refused_with_the_reason(keys, words):
    with pytest.raises(netsim.ScenarioError, match=words):
        netsim.run(NR, "edf", 1, overrides=keys)


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("cell", {"bandwidth_mhz": 20, "subcarriers": 72}),
        ("cell", {"tx_power_dbm": 20, "power_dbm": 20}),
        ("cell", {"tx_power_dbm": 20, "slot_power_dbm": 20}),
        ("users", [NR["users"][0] | {"bits": 100}]),
    ],
)
def test_two_keys_for_one_thing_are_refused(table, keys):
    with pytest.raises(netsim.ScenarioError, match="give only one of"):
        load_scenario(NR | {table: keys})


def test_a_manifest_keeps_the_engineers_keys_when_others_change(tmp_path):
    keys = {"cell.bandwidth_mhz": 20, "cell.tx_power_dbm": 24}
    netsim.run(NR, "edf", 4, overrides=keys, out=tmp_path / "run")
    changes = {"cell.slots_per_frame": 14, "cell.spacing_khz": 30}
    cell = load_scenario(tmp_path / "run", changes).cell
    assert (cell.grant_units, cell.power_dbm) == (51, pytest.approx(24 + 10 * np.log10(14)))


def test_each_special_slot_has_its_own_split():
    timing = load_scenario(FIELD / "two-special-slots" / "case.toml").timing
    assert timing.downlink_slots.tolist() == [14, 14, 14, 10, 0, 14, 14, 6, 0, 0]


@pytest.mark.parametrize(("bits", "backlog_blocks"), [(128, 1), (256, 2)])
def test_a_device_has_16_blocks_between_two_uplinks(bits, backlog_blocks):
    """Of a pattern's 40 packets, 15 wait for its start. Each later one takes a process."""
    result = field("harq-processes", frames=1400, users__bits=bits, users__traffic__offset_ms=0)
    packets = result.packets.query("0.02 <= arrival_s < 0.08")
    blocks = packets["first_sent_s"].dropna().drop_duplicates()
    assert (blocks.groupby((blocks + 1e-9) // 0.005).size()[1:-1] == 16).all()
    assert (packets["outcome"] == "delivered").mean() == (15 + 16 - backlog_blocks) / 40
    assert field("harq-processes", frames=1400, link__harq_processes=32).summary["loss"][0] == 0


def test_packets_are_delivered_in_order():
    loose = field("in-order-delivery", link__in_order=False).packets.dropna(subset="latency_s")
    held = field("in-order-delivery").packets.dropna(subset="latency_s")
    assert (loose["settled_s"] < loose["settled_s"].cummax()).mean() > 0.05
    in_order_s = loose["settled_s"].cummax()
    assert held["settled_s"].tolist() == pytest.approx(in_order_s[held.index].tolist())
    waited_s = in_order_s - loose["settled_s"]
    assert held["reordering_s"].tolist() == pytest.approx(waited_s[held.index].tolist(), abs=1e-12)
