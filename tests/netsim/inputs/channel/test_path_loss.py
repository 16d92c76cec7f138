import numpy as np
import pytest
from scipy import stats

from netsim.errors import ScenarioError

NOISE_DBW = -174 - 30 + 10 * np.log10(15e3)


def loss_db(channel):
    return -10 * np.log10(channel.mean_gains) - NOISE_DBW


def test_the_default_is_the_papers(make):
    assert loss_db(make({}, place={"distance_m": 100})) == pytest.approx(35.3 + 75.2)
    noisier = make({}, place={"distance_m": 100}, cell={"noise_figure_db": 7, "spacing_khz": 150})
    assert loss_db(noisier) == pytest.approx(35.3 + 75.2 + 7 + 10)


def test_snr_is_for_the_budget_spread_over_the_whole_grid(make):
    channel = make({}, place={"snr_db": 20}, cell={"power_dbm": 40, "control_subcarriers": 4})
    assert channel.mean_gains * 10 / (64 * 2) == pytest.approx(100)


@pytest.mark.parametrize(
    ("line_of_sight", "expected_db"),
    [
        (True, [72.9380, 86.2362, 109.7252, 137.6794]),
        (False, [82.5131, 106.1356, 144.7641, 172.0753]),
    ],
)
def test_urban_macro_matches_the_test_values_of_ns3(make, line_of_sight, expected_db):
    settings = {"path_loss": "uma", "carrier_ghz": 5, "line_of_sight": line_of_sight}
    found = [loss_db(make(settings, place={"distance_m": d}))[0] for d in (10, 100, 1000, 5000)]
    assert found == pytest.approx(expected_db, abs=0.01)  # ns-3 rounds the speed of light


@pytest.mark.parametrize(
    ("model", "line_of_sight", "distance_m", "expected_db"),
    [
        ("inf-dl", True, 100, 93.84),
        ("inf-sl", False, 100, 104.0),
        ("inf-dl", False, 100, 110.0),
        ("inf-dl", False, 10, 78.5),  # dense clutter never loses less than sparse
        ("inf-sh", False, 100, 98.4),
        ("inf-dh", False, 100, 97.43),
    ],
)
def test_indoor_factory_at_10_ghz(make, model, line_of_sight, distance_m, expected_db):
    settings = {"path_loss": model, "carrier_ghz": 10, "line_of_sight": line_of_sight}
    assert loss_db(make(settings, place={"distance_m": distance_m})) == pytest.approx(expected_db)


@pytest.mark.parametrize(
    ("model", "shadowing", "spread_db"),
    [
        ({}, {"shadowing_db": 8}, 8),
        ({"path_loss": "inf-dl", "carrier_ghz": 4}, {"shadowing": True}, 7.2),
        (
            {"path_loss": "inf-dl", "carrier_ghz": 4, "line_of_sight": True},
            {"shadowing": True},
            4.3,
        ),
        ({"path_loss": "uma", "carrier_ghz": 4}, {"shadowing": True}, 6),
        ({"path_loss": "uma", "carrier_ghz": 4}, {"shadowing": True, "shadowing_db": 2}, 2),
    ],
)
def test_shadowing_is_log_normal_across_users(make, model, shadowing, spread_db):
    place = {"distance_m": 100, "count": 1000}
    shadows_db = loss_db(make(model | shadowing, place=place)) - loss_db(make(model, place=place))
    assert stats.kstest(shadows_db / spread_db, "norm").pvalue > 1e-3
    assert shadows_db.std() == pytest.approx(spread_db, rel=4.5 / np.sqrt(2000))


@pytest.mark.parametrize(
    ("settings", "place", "message"),
    [
        ({}, {"distance_m": 0.25}, "users.a.distance_m = 0.25.* from 1 m"),
        ({"path_loss": "inf-sl", "carrier_ghz": 4}, {"distance_m": 601}, "1 m to 600 m"),
        ({"path_loss": "uma", "carrier_ghz": 4}, {"distance_m": 9}, "10 m to 5,000 m"),
        ({"shadowing_db": 4}, {"snr_db": 10}, "every user has snr_db"),
    ],
)
def test_models_are_not_used_where_they_do_not_hold(make, settings, place, message):
    with pytest.raises(ScenarioError, match=message):
        make(settings, place=place)
