"""An error model is one class, and only the link knows which one is in use."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import netsim
import schedulers
from schedulers.link import MODELS, LinkModel


@pytest.fixture(scope="module", autouse=True)
def toy():
    class Toy(LinkModel):
        """It needs 3 dB more than Shannon's limit, give or take 1 dB."""

        code = "toy"
        snr_factor = 0.3

        def margin(self, bits, received):
            snr = 2 ** (received.information_bits / received.coded_bits) - 1
            limit = 2 ** (bits / received.coded_bits) - 1
            return 10 * math.log10(snr / limit) - 3

    yield
    del MODELS["toy", "incremental"]


def toy_error(snr_db, res, bits):
    return norm.sf(snr_db - 10 * np.log10(2 ** (bits / res) - 1) - 3)


def test_the_receiver_decodes_with_it(one_user, even_power, assert_share):
    packets = netsim.run(one_user(link={"code": "toy"}, snr_db=9), even_power(), 4000).packets
    expected = toy_error(9, 48, 100)
    assert 0.1 < expected < 0.3
    assert packets["block_error"].to_numpy() == pytest.approx(expected)
    assert_share(packets["outcome"] == "undecoded", expected)


def test_harq_adds_its_redundancy(one_user, even_power):
    link, traffic = {"code": "toy", "max_transmissions": 2}, {"kind": "periodic", "period_ms": 3}
    scenario = one_user(link=link, snr_db=4, deadline_ms=2, traffic=traffic)
    packet = netsim.run(scenario, even_power(), 7).packets.iloc[0]
    assert packet["transmissions"] == 2
    assert packet["block_error"] == pytest.approx(toy_error(4, 96, 100))


@pytest.mark.parametrize("scheduler", ["sca", "min-power", "edf", "max-reliability"])
def test_a_built_in_meets_its_error_targets_on_it(one_user, scheduler):
    scenario = one_user(32, fading="rayleigh", link={"code": "toy"}, count=2, snr_db=18)
    packets = netsim.run(scenario, scheduler, 300).packets
    assert (packets["outcome"] == "delivered").mean() > 0.99
    assert packets["block_error"].max() <= 1e-3
    if scheduler == "min-power":  # and by no more than it has to
        assert packets["block_error"].min() > 5e-4


def test_a_plug_in_sizes_its_blocks_with_it(one_user):
    class Sizing:
        def schedule(self, frame):
            return netsim.size_blocks(frame, np.zeros((8, 6), int), frame.power_w / 48)

    sizes = np.arange(1, 200)
    most = int(sizes[toy_error(10, 48, sizes) <= 1e-3].max())
    for bits, outcome in ((most, "delivered"), (most + 1, "expired")):
        packets = netsim.run(one_user(link={"code": "toy"}, bits=bits), Sizing, 2).packets
        assert packets["outcome"][0] == outcome


def test_no_file_outside_the_link_asks_which_code_is_in_use():
    asks = re.compile(r"\.code (==|!=|in|not in) |\b(IdealLink|NrLink)\b|(frame|cell)\.mcs_table")
    link = Path(schedulers.__file__).parent / "link"
    files = [file for package in (netsim, schedulers) for file in _sources(package)]
    asking = {file for file in files if asks.search(file.read_text("utf-8"))}
    assert {file.parent for file in asking} == {link}


def _sources(package):
    return Path(package.__file__).parent.rglob("*.py")


def test_two_models_that_differ_only_in_a_number_do_not_share_their_kernels():
    def model(sigmas, closed_over):
        class Steady(LinkModel):
            code, constant = "toy2", sigmas

            def margin(self, bits, received):
                return self.constant + closed_over

        del MODELS["toy2", "incremental"]
        return Steady(slots=1)

    errors = [model(*pair).block_error(np.ones(4), 1) for pair in [(1, 0), (2, 0), (2, 1)]]
    assert errors == pytest.approx(norm.sf([1, 2, 3]))


def test_a_model_cannot_take_the_place_of_the_one_it_builds_on():
    with pytest.raises(TypeError, match="give it a code"):
        type("Tweaked", (MODELS["nr", "incremental"],), {"lost_bits": 0.0})
