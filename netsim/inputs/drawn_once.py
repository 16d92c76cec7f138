"""What a seed fixes for a whole run, so that no length of run averages over it."""

from netsim.inputs.channel.doppler import STATIC_HZ
from netsim.inputs.channel.movement import least_doppler_hz
from netsim.scenario.schema import Scenario
from netsim.scenario.traffic import Periodic, sources_of


def is_frozen(scenario: Scenario, duration_s: float = 1 / STATIC_HZ) -> bool:
    """Whether one draw of any user's fades lasts this long: by default, for ever."""
    doppler_hz = least_doppler_hz(scenario)
    return doppler_hz is not None and doppler_hz * duration_s < 1


def is_dropped(scenario: Scenario) -> bool:
    """Whether it has a hall in which the seed chooses any position, line of sight or shadowing."""
    channel = scenario.channel
    is_placed = all(user.position_m for user in scenario.all_users)
    is_unshadowed = channel.shadowing is False or channel.shadowing_db == 0
    is_fixed = is_placed and is_unshadowed and channel.line_of_sight is not None
    return bool(scenario.layout) and not is_fixed


def drawn_once(scenario: Scenario, duration_s: float = 1 / STATIC_HZ) -> str:
    """What the seed fixes for this long, in words such as "drop and fades". It may be empty."""
    channel = scenario.channel
    sources = (source for user in scenario.users for source in sources_of(user.traffic))
    offsets = [source.offset_ms for source in sources if isinstance(source, Periodic)]
    shadowing = channel.shadowing if channel.shadowing_db is None else channel.shadowing_db
    draws = {
        "drop": scenario.site.is_drawn if scenario.site else is_dropped(scenario),
        "shadowing": shadowing and not scenario.layout,
        "offsets": "random" in offsets,
        "fades": is_frozen(scenario, duration_s),
    }
    return " and ".join(name for name, is_drawn in draws.items() if is_drawn)
