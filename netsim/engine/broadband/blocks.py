"""A broadband block: its size from the CSI, and its error on what became of its elements."""

from netsim.engine.broadband.tables import BroadbandTables
from schedulers.grants import elements_in, runs_of
from schedulers.jit import Floats, Row, Table, inner
from schedulers.link.model import Format, Received
from schedulers.link.sinr import sinrs_on
from schedulers.phy.blocklength import q_function, q_inverse

_WINDOW_BLOCKS = 100  # of the outer loop


@inner
def size_block(broadband: BroadbandTables, k: int, csi: Floats) -> None:
    """The largest format that meets the user's error target on its CSI, before any back-off."""
    grant, runs = broadband.grants.rows[k], runs_of(broadband.grants, k)
    predicted = sinrs_on(runs, csi, 1, broadband.sharing.element_res, broadband.sinrs)
    largest = broadband.link.largest_format(predicted, q_inverse(broadband.users[k].error_target))
    grant.bits = int(largest.bits)
    grant.mcs = largest.mcs


@inner
def decode_block(broadband: BroadbandTables, k: int, draw: float) -> None:
    """Add the block to the user's totals, and to `goodputs` what each back-off would have given.

    The next block takes the best back-off. A BLER below the target counts as the target, so that a
    user whose blocks meet it does not back off.
    """
    link, user, goodputs = broadband.link, broadband.users[k], broadband.goodputs[k]
    grant, runs = broadband.grants.rows[k], runs_of(broadband.grants, k)
    element_res = broadband.sharing.element_res
    points = broadband.gains.shape[1] // len(broadband.owner)
    _apply_puncturing(broadband, user, runs, points)
    sinrs = sinrs_on(runs, broadband.gains, points, element_res, broadband.sinrs)
    res, largest = elements_in(runs) * element_res, Format(float(grant.bits), grant.mcs, 0)
    received = Received(0.0, 0.0, 0.0, 0)
    bler, best_steps = 1.0, 0
    for steps in range(len(goodputs)):
        tried = link.backed_off(largest, res, steps)
        if steps <= user.backoff_steps or bler > user.error_target:
            if tried.modulation_order != received.modulation_order:
                received = link.receive(sinrs, tried.modulation_order, 1.0)
            bler = q_function(link.margin(tried.bits, received))
        if steps == user.backoff_steps:
            user.bler += bler
            user.decoded_bits += tried.bits if draw >= bler else 0.0
        goodput = tried.bits * (1 - max(bler, user.error_target))
        goodputs[steps] += (goodput - goodputs[steps]) / _WINDOW_BLOCKS
        if goodputs[steps] > goodputs[best_steps]:
            best_steps = steps
    user.backoff_steps = best_steps


@inner
def _apply_puncturing(broadband: BroadbandTables, user: Row, runs: Table, points: int) -> None:
    """Scale the grant's `gains` so that, at the planned power, they give the SINR that it met.

    A punctured RE that the receiver is told of is an erasure. Otherwise it harms the whole block.
    """
    elements, punctured, sent_w, urllc_w = elements_in(runs), 0, 0.0, 0.0
    for run in runs:
        for place in range(run.slot, run.slot + run.length):
            punctured += broadband.urllc_w[run.unit, place] > 0
            sent_w += broadband.sent_w[run.unit, place]
            urllc_w += broadband.urllc_w[run.unit, place]
    user.blocks += 1
    user.elements += elements
    user.punctured += punctured
    user.power_w += sent_w
    unknown_share = 0.0 if broadband.sharing.has_indication else punctured / elements
    mean_sent_w = sent_w / max(elements - punctured, 1)
    mean_urllc_w = urllc_w / max(punctured, 1)
    for run in runs:
        for place in range(run.slot, run.slot + run.length):
            for point in range(run.unit * points, (run.unit + 1) * points):
                gain = broadband.gains[place, point]
                sinr = gain * broadband.sent_w[run.unit, place]
                if unknown_share:
                    sinr = _mismatched_sinr(gain * mean_sent_w, gain * mean_urllc_w, unknown_share)
                broadband.gains[place, point] = sinr / run.power_w


@inner
def _mismatched_sinr(snr: float, urllc_snr: float, share: float) -> float:
    """The SINR of a receiver that takes URLLC's symbols, on a share of the REs, for its own.

    The part of what it gets that correlates with its codeword is signal, and the rest is noise.
    log2(1 + this) is the generalised mutual information of nearest-neighbour decoding.
    """
    return (1 - share) ** 2 * snr / (1 + share * (1 - share) * snr + share * urllc_snr)
