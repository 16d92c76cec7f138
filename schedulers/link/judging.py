"""What an allocation carries on its frame's link, for those who judge a scheduler."""

import numpy as np

from schedulers.contract import Allocation, Frame
from schedulers.jit import Floats
from schedulers.link import link_of
from schedulers.phy.blocklength import block_snr


def carried_bits(frame: Frame, allocation: Allocation) -> Floats:
    """(K,) the most that each user could receive at its error target: the paper's Psi_k."""
    link = link_of(frame)
    return np.array(
        [
            link.carried_bits(block_snr(frame, allocation, user), error_target)
            for user, error_target in enumerate(frame.error_target)
        ]
    )


def predicted_error(frame: Frame, allocation: Allocation, user: int) -> float:
    """The BLER of a user's block on the frame's gains."""
    snr = block_snr(frame, allocation, user)
    if frame.transmissions[user]:
        return link_of(frame).retransmission_error(snr, frame, user)
    return link_of(frame).block_error(snr, allocation.bits[user])
