"""The tilts of a scenario's traffic."""

from collections.abc import Iterator

from netsim.inputs.tilts.bursts import AlarmBursts, PacketBursts
from netsim.inputs.tilts.on_off import Switching
from netsim.inputs.tilts.sizes import Sizes
from netsim.inputs.tilts.timing import Delays, Phase, spread_ms
from netsim.inputs.tilts.window import Tilts, WindowLayout
from netsim.scenario.traffic import Alarm, OnOff, Poisson

# These arrive at any time. Other sources' packets are the plain run's, apart from their jitter.
RANDOM_SOURCES = Poisson, OnOff, Alarm


def traffic_tilts(layout: WindowLayout) -> Iterator[Tilts]:
    kinds = [type(source.settings) for source in layout.sources]
    if isinstance(layout.tagged.settings, RANDOM_SOURCES) or spread_ms(layout.tagged.settings):
        yield Phase(layout)
    own_switches = isinstance(layout.tagged.settings, OnOff)
    if own_switches:
        yield Switching(layout, of_tagged=True)
    if kinds.count(OnOff) > own_switches:
        yield Switching(layout, of_tagged=False)
    if Poisson in kinds or OnOff in kinds:
        yield PacketBursts(layout)
    if Alarm in kinds:
        yield AlarmBursts(layout)
    if any(spread_ms(source.settings) for source in layout.sources):
        yield Delays(layout)
    if any(not isinstance(source.bits, int | None) for source in layout.sources):
        yield Sizes(layout)
