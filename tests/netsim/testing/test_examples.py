from pathlib import Path

import pytest

import netsim

EXAMPLES = Path(__file__).parents[3] / "examples"
PLUGINS = ["fixed_slices.py:FixedSlices", "lottery.py:Lottery", "outer_loop.py:OuterLoop"]


@pytest.mark.parametrize("plugin", PLUGINS)
def test_examples_pass_the_check(plugin):
    table = netsim.check_scheduler(str(EXAMPLES / plugin))
    assert table["sent_share"].max() == 1


@pytest.mark.parametrize(
    "plugin", [*PLUGINS, "../netsim/testing/templates/my_scheduler.py:MyScheduler"]
)
def test_examples_and_the_template_serve_an_nr_cell_with_configured_grants(plugin):
    user = {"snr_db": 20, "bits": 256, "deadline_ms": 3, "error_target": 1e-5, "count": 2}
    cyclic = {"grant": "configured", "traffic": {"kind": "periodic", "period_ms": 1}}
    sporadic = {"traffic": {"kind": "poisson", "rate_hz": 300}}
    scenario = {
        "cell": {"bandwidth_mhz": 20, "spacing_khz": 30},
        "link": {"code": "nr", "max_transmissions": 2},
        "users": [user | cyclic | {"name": "cyclic"}, user | sporadic | {"name": "sporadic"}],
    }
    summary = netsim.run(scenario, str(EXAMPLES / plugin), frames=400).summary
    assert (summary["packets"] > 10).all() and summary["loss"].max() < 0.05


@pytest.mark.slow
def test_the_outer_loop_finds_its_block_error_on_noisy_csi():
    user = {"name": "a", "snr_db": 25, "bits": 200, "deadline_ms": "6/14", "error_target": 1e-5}
    scenario = {
        "cell": {"subcarriers": 16},
        "channel": {"knowledge": {"estimate_snr_db": 0}},
        "users": [user | {"traffic": {"kind": "periodic", "period_ms": "6/14"}}],
    }
    plugin = netsim.get_scheduler(str(EXAMPLES / PLUGINS[2]), block_error=0.02, step_db=0.5)
    result = netsim.compare(scenario, ["min-power", plugin], frames=3000)
    plain, adapted = result.summary.query("user == 'cell'")["undecoded"]
    assert plain > 300
    # Each failure beyond 2% of the blocks has left half a decibel in the back-off.
    assert adapted == pytest.approx(60 + plugin.backoff_db[0] / 0.5, abs=5)
    assert result.manifest["runs"][1]["counters"]["failed_blocks"] == pytest.approx(adapted, abs=1)
