"""Sweeps and searches on a cell that states its bandwidth, its transmit power and bytes."""

import pytest

import netsim
from netsim.campaign.scales import scale_for
from netsim.scenario.loading import load_scenario
from netsim.storage.manifest import new_manifest

pytestmark = pytest.mark.usefixtures("in_process")

USER = {"name": "u", "distance_m": 30, "bytes": 32, "deadline_ms": 1, "error_target": 0.05}
USER |= {"traffic": {"kind": "periodic", "period_ms": 1}}
CELL = {
    "schedulers": ["edf"],
    "frames": 400,
    "cell": {"bandwidth_mhz": 10, "spacing_khz": 30, "tx_power_dbm": 24},
    "link": {"code": "nr"},
    "channel": {"fading": "none"},
    "users": [USER],
}
MANIFESTS = new_manifest(load_scenario(CELL))["scenario"]  # it has each key's rival too


@pytest.mark.parametrize("scenario", [CELL, MANIFESTS])
@pytest.mark.parametrize(
    ("key", "values", "column", "factor"),
    [
        ("cell.bandwidth_mhz", [10, 20], "control_utilisation", 4 / 8),  # 24 and 51 blocks
        ("users.bytes", [16, 32], "goodput_bps", 2),
        ("cell.tx_power_dbm", [-60, 24], "delivered", float("inf")),
    ],
)
def test_each_key_can_be_swept(scenario, key, values, column, factor):
    first, second = netsim.sweep(scenario, {key: values}).query("user == 'cell'")[column]
    assert second > 0 and first / second == pytest.approx(1 / factor)


def test_a_fixed_snr_makes_the_transmit_power_idle():
    with pytest.warns(UserWarning, match=r"SNR of u whatever cell\.tx_power_dbm is"):
        netsim.sweep(CELL, {"cell.tx_power_dbm": [20]}, frames=4, overrides={"users.snr_db": 9})


@pytest.mark.parametrize("table", [CELL, MANIFESTS])
def test_the_power_that_is_searched_is_that_of_a_symbol(table):
    scenario = load_scenario(table, {"users.snr_db": 9})
    probe = scale_for("power", scenario)(scenario, None).at(20)
    assert (probe.cell.tx_power_dbm, probe.users[0].snr_db) == (20, 5)
    assert probe.cell.power_w == pytest.approx(7 * 0.1)


@pytest.mark.parametrize(
    ("search", "column", "limits"),
    [
        ("power", "tx_power_dbm", {"low": -56, "high": 24, "resolution": 40}),
        ("users", "users", {"high": 3}),
        ("load", "load", {"low": 1, "high": 2, "resolution": 1}),
    ],
)
def test_a_search_is_repeated_from_its_manifest(search, column, limits, tmp_path):
    found = netsim.capacity(CELL, search, out=tmp_path / "c", **limits)
    again = netsim.capacity(tmp_path / "c" / "manifest.json", search, **limits)
    assert found.probes.columns[0] == column and found.summary["met"].notna().all()
    assert again.summary.equals(found.summary) and again.probes.equals(found.probes)
