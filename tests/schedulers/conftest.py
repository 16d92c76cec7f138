import pandas as pd
import pytest

from netsim.statistics.recorder import Recorder
from schedulers.mac.offer import Offer, begin


@pytest.fixture
def only_packets(monkeypatch):
    """Runs give their packets and no statistics, which take longer than a short run's frames."""
    monkeypatch.setattr(Recorder, "finish", lambda *_: {"summary": pd.DataFrame()})


@pytest.fixture
def begun():
    """A frame as the tables in which a built-in has just begun to work."""

    def offer_of(frame):
        offer = Offer.of(frame)
        begin(offer)
        return offer

    return offer_of
