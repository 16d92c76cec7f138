"""The radio channel: path loss, fading, and the CSI that the base station has of them."""

from netsim.inputs.channel.channel import Channel

__all__ = ["Channel"]
