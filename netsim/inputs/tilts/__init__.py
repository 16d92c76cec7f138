"""Importance sampling of a run's inputs, in a window of time around one tagged packet.

Each random input has a catalogue of laws, with a way to draw from any and the likelihood ratio of
all. The estimator knows nothing else of them, so a new input only adds its `Tilts` to `catalogue`.
"""

from netsim.inputs import SeededInputs
from netsim.inputs.tilts.decoding import decoding_tilts
from netsim.inputs.tilts.fades import channel_tilts
from netsim.inputs.tilts.interference import interference_tilts
from netsim.inputs.tilts.traffic import traffic_tilts
from netsim.inputs.tilts.window import Tilts, WindowLayout


def catalogue(layout: WindowLayout, plain: SeededInputs) -> list[Tilts]:
    """The tilts that fill a window, in the order in which they must be drawn."""
    return [
        *traffic_tilts(layout),
        *channel_tilts(layout, plain.channel),
        *interference_tilts(layout, plain.interference),
        *decoding_tilts(layout),
    ]
