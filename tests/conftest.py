import numpy as np
import pytest
from hypothesis import Phase, settings

import netsim
from netsim.rare import replications

SLOT_MS = 1 / 14

# Seeded, and without shrinking: each example may be a whole run.
settings.register_profile(
    "quick", derandomize=True, deadline=None, phases=[Phase.explicit, Phase.generate]
)
settings.load_profile("quick")


class EvenPower:
    """The first user gets every RE it may use, at the even power, for up to `most_bits`."""

    def __init__(self, most_bits=10**9):
        self.most_bits = most_bits

    def schedule(self, frame):
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        owner[:, : frame.deadline_slots[0]] = 0
        bits = np.zeros_like(frame.bits)
        bits[0] = min(frame.bits[0], self.most_bits)
        return netsim.Allocation(owner, (owner == 0) * (frame.power_w / owner.size), bits)


@pytest.fixture(autouse=True)
def _one_core_for_an_estimate(monkeypatch):
    """Unless a test asks for workers. They give the same result, and the cores are busy already."""
    runner = replications._batch_runner

    def unless_asked(workers, cluster, scenario):
        return runner(workers or (None if cluster else 1), cluster, scenario)

    monkeypatch.setattr(replications, "_batch_runner", unless_asked)


@pytest.fixture(scope="session")
def even_power():
    return EvenPower


@pytest.fixture(scope="session")
def one_user():
    """A scenario with one user who has a packet on every tick, and that frame to receive it."""

    def build(subcarriers=8, slots=6, fading="none", link=None, **user):
        defaults = {
            "name": "u",
            "snr_db": 10,
            "bits": 100,
            "deadline_ms": slots * SLOT_MS,
            "error_target": 1e-3,
            "traffic": {"kind": "periodic", "period_ms": slots * SLOT_MS},
        }
        return {
            "cell": {"subcarriers": subcarriers, "slots_per_frame": slots},
            "channel": {"fading": fading},
            "link": link or {},
            "users": [defaults | user],
        }

    return build


@pytest.fixture(scope="session")
def error():
    """The normal approximation for `uses` equal SNRs, by scipy and not by the product."""
    from scipy.stats import norm

    def probability(snr, uses, bits):
        spread = np.sqrt(uses * (1 - (1 + snr) ** -2.0)) * np.log2(np.e)
        return norm.sf((uses * np.log2(1 + snr) - bits) / spread)

    return probability


@pytest.fixture(scope="session")
def assert_share():
    """A count of independent trials lies within four standard errors of its probability."""

    def check(hits, probability):
        tolerance = 4 * np.sqrt(probability * (1 - probability) / len(hits))
        assert np.mean(hits) == pytest.approx(probability, abs=tolerance + 1 / len(hits))

    return check
