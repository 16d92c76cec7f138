"""How fast each user's channel changes."""

import numpy as np

from netsim.errors import ScenarioError
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats


def dopplers_hz(scenario: Scenario) -> Floats | None:
    """(users,) each one's largest Doppler shift, or None if the fading has no movement."""
    speeds_kmh = [user.speed_kmh for user in scenario.all_users]
    settings = scenario.channel.beside(speeds_kmh)
    usual_hz = settings.max_doppler_hz
    if usual_hz is None:
        return None
    shifts_hz = [usual_hz if kmh is None else settings.doppler_hz_at(kmh) for kmh in speeds_kmh]
    return np.array(shifts_hz, float)


def least_doppler_hz(scenario: Scenario) -> float | None:
    """That of the slowest user. The cells of a hall share their statistics, and so this too."""
    if scenario.site:
        return scenario.site.least_doppler_hz
    shifts_hz = dopplers_hz(scenario)
    return None if shifts_hz is None else float(shifts_hz.min())


def check_movement(scenario: Scenario) -> None:
    """Refuse a user's speed, or a carrier, that would change nothing."""
    settings = scenario.channel
    moving = next((user for user in scenario.users if user.speed_kmh is not None), None)
    if moving and settings.independent_frames:
        raise ScenarioError(
            f"users.{moving.name}.speed_kmh has no meaning with channel.independent_frames = true, "
            "which has no movement; remove one of them"
        )
    if moving and dopplers_hz(scenario) is None:
        raise ScenarioError(
            f"users.{moving.name}.speed_kmh has no meaning with channel.fading = "
            f"'{settings.fading}'; remove it, or choose 'rayleigh', 'rician' or a TDL"
        )
    has_speed = moving or settings.speed_kmh is not None or settings.walks
    has_path_loss = scenario.site or settings.path_loss != "paper"
    if settings.carrier_ghz is not None and not (has_speed or has_path_loss):
        raise ScenarioError(
            "channel.carrier_ghz changes nothing here; give speed_kmh, or set channel.path_loss to "
            "a 3GPP model such as 'inf-dh' or 'uma'"
        )
