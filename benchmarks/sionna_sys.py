"""Sionna SYS on the grid of `nr-factory`, beside us: CPU time on one core for a frame of one cell.

    pip install sionna-no-rt && python benchmarks/sionna_sys.py [--compile]

Its loop is the proportional-fair scheduler, inner-loop link adaptation and the PHY abstraction, for
40 users on 106 resource blocks by 7 symbols. It is handed the SINRs, so it pays for no channel,
beams, traffic, queues or statistics. Ours is a busy frame of a whole run, with all of those.
"""

import sys
import time

import torch
from sionna.sys import InnerLoopLinkAdaptation, PFSchedulerSUMIMO, PHYAbstraction
from speed import busy_frame

USERS, PRBS, SYMBOLS = 40, 106, 7


def frame_s(batch: int, compiled: bool) -> float:
    phy = PHYAbstraction()
    adaptation = InnerLoopLinkAdaptation(phy, bler_target=0.01)
    scheduler = PFSchedulerSUMIMO(USERS, PRBS, SYMBOLS, batch_size=[batch])
    sinr = 30 * torch.empty(batch, 1, PRBS, USERS).exponential_().expand(-1, SYMBOLS, -1, -1)
    rate = torch.log2(1 + sinr)

    def frame(last_bits: torch.Tensor) -> torch.Tensor:
        own = scheduler(last_bits, rate) * sinr[..., None]
        effective = phy._sinr_effective_fun(own, mcs_index=torch.full((batch, USERS), 14))
        res = 12 * (own > 0).sum(dim=(1, 2, 4))
        mcs = adaptation(sinr_eff=effective, num_allocated_re=res)
        return phy(mcs, sinr_eff=effective, num_allocated_re=res)[0].float()

    step = torch.compile(frame) if compiled else frame
    bits, times = torch.ones(batch, USERS), []
    for _ in range(max(6, 200 // batch)):
        began = time.process_time()
        bits = step(bits)
        times.append(time.process_time() - began)
    assert bits.sum() > 0
    return sorted(times)[len(times) // 4] / batch


if __name__ == "__main__":
    torch.set_num_threads(1)
    with torch.no_grad():
        for cells in (1, 16, 64, 256):
            print(f"{cells} in a batch: {frame_s(cells, '--compile' in sys.argv) * 1e6:,.0f} us")
    for name in ("max-reliability", "edf", "sca"):
        print(f"urllc-netsim, {name}: {busy_frame('nr-factory', name)[0] * 1e6:,.0f} us")
