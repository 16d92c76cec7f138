"""Each user's mean gain, from its SNR or from path loss and shadowing.

The indoor-factory and urban-macro models are those of 3GPP TR 38.901, Table 7.4.1-1.
"""

from math import hypot, inf, log10
from typing import Any, NamedTuple

import numpy as np

from netsim.decibels import from_db
from netsim.errors import ScenarioError
from netsim.scenario.channel import SPEED_OF_LIGHT_M_S, ChannelSettings
from netsim.scenario.schema import Scenario
from netsim.scenario.users import User
from netsim.streams import stream
from schedulers.jit import Bools, Floats


class _Law(NamedTuple):
    at_1_m_db: float
    distance_db: float  # for each decade of distance
    carrier_db: float  # for each decade of frequency above 1 GHz
    shadowing_db: float

    def loss_db(self, distance_m: Any, carrier_ghz: float) -> Any:
        """The distance may be an array."""
        decades = np.log10(distance_m) if np.ndim(distance_m) else log10(distance_m)
        spreading_db = self.distance_db * decades
        return self.at_1_m_db + spreading_db + self.carrier_db * log10(carrier_ghz)


_PAPER = _Law(35.3, 37.6, 0, 0)
_FACTORY_LOS = _Law(31.84, 21.5, 19, 4.3)
_FACTORY_SL = _Law(33, 25.5, 20, 5.7)
_MACRO_LOS = _Law(28, 22, 20, 4)
_MACRO_NLOS = _Law(13.54, 39.08, 20, 6)
# Without line of sight the loss is the largest of a model's laws; with it, only the first counts.
# The last that counts sets the shadowing.
_LAWS = {
    "paper": [_PAPER],
    "inf-sl": [_FACTORY_LOS, _FACTORY_SL],
    "inf-dl": [_FACTORY_LOS, _FACTORY_SL, _Law(18.6, 35.7, 20, 7.2)],
    "inf-sh": [_FACTORY_LOS, _Law(32.4, 23, 20, 5.9)],
    "inf-dh": [_FACTORY_LOS, _Law(33.63, 21.9, 20, 4)],
    "uma": [_MACRO_LOS, _MACRO_NLOS],
}
RANGE_M = {"paper": (1, inf), "inf": (1, 600), "uma": (10, 5_000)}
# Heights in the urban macro cell.
_MAST_M = 25
_HANDSET_M = 1.5
_ENVIRONMENT_M = 1


def mean_gains(scenario: Scenario) -> Floats:
    """(users,) mean SNR per watt, after the implementation gap."""
    users = scenario.all_users
    if scenario.channel.changes_path_loss and all(user.distance_m is None for user in users):
        raise ScenarioError(
            "channel.path_loss and shadowing apply to users with a distance_m, but every user "
            "has snr_db; give distances, or remove those keys"
        )
    return np.array([_mean_gain(scenario, user) / from_db(scenario.link.gap_db) for user in users])


def lines_of_sight(scenario: Scenario) -> list[bool]:
    """Whether the path loss has each user in line of sight. One with `snr_db` has no path loss."""
    if scenario.site:
        return list(map(bool, scenario.site.is_los))
    is_los = bool(scenario.channel.line_of_sight)
    return [is_los and user.distance_m is not None for user in scenario.all_users]


def path_loss_db(settings: ChannelSettings, distance_m: float) -> float:
    """The loss without shadowing. Only "uma" takes the distance along the ground."""
    carrier_ghz = settings.carrier_ghz or 1
    if settings.path_loss != "uma":
        return float(max(law.loss_db(distance_m, carrier_ghz) for law in _laws(settings)))
    rise_m = _MAST_M - _HANDSET_M
    direct_m = hypot(distance_m, rise_m)
    wavelength_m = SPEED_OF_LIGHT_M_S / (carrier_ghz * 1e9)
    breakpoint_m = 4 * (_MAST_M - _ENVIRONMENT_M) * (_HANDSET_M - _ENVIRONMENT_M) / wavelength_m
    losses_db = [law.loss_db(direct_m, carrier_ghz) for law in _laws(settings)]
    if distance_m > breakpoint_m:  # the line-of-sight law steepens from 22 to 40 dB a decade
        losses_db[0] += 18 * log10(direct_m / hypot(breakpoint_m, rise_m))
    return float(max(losses_db))


def factory_link_db(settings: ChannelSettings, distance_m: Floats, is_los: Bools) -> Floats:
    """(2, ...) the path loss of links in a hall, and the spread of their shadowing."""
    laws = _LAWS[settings.path_loss]
    carrier_ghz = settings.carrier_ghz or 1
    losses_db = np.array([law.loss_db(np.maximum(distance_m, 1), carrier_ghz) for law in laws])
    spread_db = np.where(is_los, laws[0].shadowing_db, laws[-1].shadowing_db)
    if settings.shadowing is False or settings.shadowing_db is not None:
        spread_db = np.full(spread_db.shape, settings.shadowing_db or 0)
    return np.array([np.where(is_los, losses_db[0], losses_db.max(axis=0)), spread_db])


def _mean_gain(scenario: Scenario, user: User) -> float:
    cell = scenario.cell
    settings = scenario.channel
    if user.snr_db is not None:
        return from_db(user.snr_db) * cell.subcarriers * cell.slots_per_frame / cell.power_w
    assert user.distance_m is not None
    nearest_m, farthest_m = RANGE_M[settings.path_loss.partition("-")[0]]
    if not nearest_m <= user.distance_m <= farthest_m:
        upper = f" to {farthest_m:,} m" if farthest_m < inf else ""
        raise ScenarioError(
            f"users.{user.name}.distance_m = {user.distance_m:g}, but channel.path_loss = "
            f"'{settings.path_loss}' holds from {nearest_m} m{upper}; move the user, or give snr_db"
        )
    loss_db = path_loss_db(settings, user.distance_m)
    if spread_db := _shadowing_db(settings):
        loss_db += stream(scenario.seed, "shadowing", user.device_name).normal(0, spread_db)
    return from_db(-loss_db) / cell.noise_w


def _shadowing_db(settings: ChannelSettings) -> float:
    if settings.shadowing_db is not None:
        return settings.shadowing_db
    return _laws(settings)[-1].shadowing_db if settings.shadowing else 0


def _laws(settings: ChannelSettings) -> list[_Law]:
    laws = _LAWS[settings.path_loss]
    return laws[:1] if settings.line_of_sight else laws
