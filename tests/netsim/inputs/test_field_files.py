"""Files as people have them, each run from its scenario to a known answer."""

import math
import re
import tomllib
from pathlib import Path

import pytest

import netsim
from netsim.errors import ScenarioError
from netsim.inputs.channel import Channel
from netsim.scenario.loading import load_scenario

CASES = Path(__file__).parents[2] / "field"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def packets(case, overrides=None):
    return netsim.run(load_scenario(CASES / case / "case.toml", overrides), "sca").packets


def advised(case, table):
    """The keys that the case's error tells its reader to add."""
    with pytest.raises(ScenarioError) as error:
        packets(case)
    keys = re.findall(r'\w+ = (?:\d+|"\w+")', str(error.value))
    return {f"{table}.{key}": value for key, value in tomllib.loads("\n".join(keys)).items()}


def arrivals_ms(found):
    return (found.arrival_s * 1e3).round(9).tolist()


def test_a_column_of_gaps():
    found = packets("gap-column")
    assert arrivals_ms(found) == list(range(100))
    assert set(found.outcome) == {"delivered"}


def test_sizes_and_gaps_without_a_header():
    keys = advised("size-and-gap-trace", "users.traffic")
    found = packets("size-and-gap-trace", keys | {"users.traffic.loop": True})
    assert arrivals_ms(found) == [0, 16, 33, 49, 65, 82, 98, 114]
    assert (found.bits[:3] / 8).tolist() == [900, 700, 800]


def test_commas_in_tsharks_info():
    assert packets("tshark-info-commas").bits.tolist() == [480, 480]


@pytest.mark.parametrize(
    ("case", "count", "lost"),
    [("singleton-axes", 200, 0), ("mat-v73", 100, 0), ("snr-csv", 100, 50)],
)
def test_channels(case, count, lost):
    found = packets(case)
    assert (len(found), (found.outcome != "delivered").sum()) == (count, lost)


def test_a_value_for_each_resource_block():
    keys = advised("per-rb-channel", "channel")
    assert keys == {"channel.subcarriers_per_value": 12}
    assert packets("per-rb-channel", keys).outcome.tolist() == ["delivered"] * 100


def losses(case, overrides=None, scheduler="edf"):
    found = netsim.run(load_scenario(CASES / case / "case.toml", overrides), scheduler).packets
    return (found.outcome != "delivered").mean()


def test_a_drive_test_keeps_its_level():
    assert losses("drive-test-level", {"frames": 500}) == 1


def test_uplink_rows_are_not_replayed_as_the_downlink():
    with pytest.raises(ScenarioError, match="'direction' varies"):
        losses("sinr-log-mixed-links")
    downlink = {"channel.filter": {"direction": "DL"}}
    with pytest.warns(UserWarning, match="to follow its times"):
        assert losses("sinr-log-mixed-links", downlink) == 0


def test_requests_and_replies_are_not_both_sent_down():
    with pytest.raises(ScenarioError, match=r"both ways, from 10.0.0.\d to 10.0.0.\d and back"):
        packets("both-directions")
    assert len(packets("both-directions", {"users.traffic.filter": {"ip_dst": "10.0.0.7"}})) == 50


def test_frame_sizes_at_a_fixed_rate():
    with pytest.raises(ScenarioError, match="period_ms"):
        packets("sizes-only-trace")
    found = packets("sizes-only-trace", {"users.traffic.period_ms": "100/3"})
    assert found.arrival_s.tolist() == pytest.approx([n / 30 for n in range(5)], abs=1e-9)
    assert found.bits.sum() == 52_000


def test_a_cqi_is_no_snr():
    with pytest.raises(ScenarioError, match=r"'cqi' is an index.*convert"):
        packets("cqi-log")


def test_deepmimos_scale():
    with pytest.raises(ScenarioError, match=r"DeepMIMO.*gain_db"):
        packets("deepmimo-absolute")
    keys = {"channel.gain_db": 27.09}
    scenario = load_scenario(CASES / "deepmimo-absolute" / "case.toml", keys)
    cell = scenario.cell
    snr = Channel(scenario).mean_gains[0] * cell.power_w / cell.subcarriers / cell.slots_per_frame
    assert 10 * math.log10(snr) == pytest.approx(23.4, abs=0.05)
    assert losses("deepmimo-absolute", keys, "equal-power") == 0


def placed(case, **keys):
    overrides = {f"users.{key}": value for key, value in keys.items()}
    return netsim.drop_users(CASES / case / "case.toml", overrides=overrides)


def test_a_track_is_not_a_crowd():
    with pytest.raises(ScenarioError, match="'time_s' varies"):
        placed("position-track")
    assert placed("position-track", filter={"time_s": 0}).x_m.tolist() == [10, 30, 50]


def test_a_column_of_heights():
    assert placed("height-column").coupling_loss_db.tolist() == pytest.approx([47.6], abs=0.05)


def test_positions_without_a_header():
    users = placed("positions-no-header", x_column=1, y_column=2, z_column=3)
    assert users[["x_m", "y_m"]].values.tolist() == [[10, 20], [40, 30]]
