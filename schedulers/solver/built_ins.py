"""The schedulers that run on the compiled frame solver. None keeps any state."""

from schedulers.jit import Floats, entry
from schedulers.mac.block_fitting import MOVE, NO_MARGIN, POOL, SAVE, SPEND, TRIM
from schedulers.mac.link_adaptation import adapt
from schedulers.mac.offer import Offer, TableScheduler, begin
from schedulers.mac.overload import ask_everything, conclude, next_request
from schedulers.mac.queues import BY_FRAME
from schedulers.signalling.serving import (
    AT_CAPACITY,
    EVEN_POWER,
    LEAST_ENERGY,
    MOST_POWER,
    MOST_RATE,
    SOONEST,
    serve_signalled,
)
from schedulers.solver.frame import allocate, price
from schedulers.solver.latency import shorten_windows
from schedulers.solver.records import Memory, memory_for
from schedulers.solver.saturated import saturate
from schedulers.solver.scaling import EARLIEST, EQUAL_POWER, LEAST_POWER, MCS_STEPS, SHANNON


@entry
def _schedule(offer: Offer, gains: Floats, memory: Memory, flags: int) -> None:
    begin(offer)
    if offer.frame.is_stand_in:
        flags |= MCS_STEPS
    may_saturate = flags & ~SHANNON == MCS_STEPS
    shannon = flags & SHANNON > 0
    fits = offer.frame.fitted  # False; a literal would compile the rules twice
    if may_saturate:  # it is quicker to try this than to estimate what might fit
        ask_everything(offer)
        fits = saturate(offer, gains, shannon, memory)
    while next_request(offer, gains, fits):
        fits = may_saturate and saturate(offer, gains, shannon, memory)
        if not fits:
            fits = allocate(offer, gains, price(offer, gains, flags, memory), memory)
    conclude(offer)


class _Optimised(TableScheduler):
    """Sends all the waiting bits if they fit, and otherwise what the queue rules choose."""

    _flags = 0
    _freedom = TRIM | MOVE | SPEND | POOL
    _signalled_aims = MOST_RATE | MOST_POWER

    def fill_grants(self, offer: Offer) -> None:
        if offer.grant_shapes == "nr":
            serve_signalled(offer, BY_FRAME, offer.column("weight").copy(), self._signalled_aims)
        else:
            adapt(offer, offer.gains, self.design, self._freedom)

    def design(self, offer: Offer, gains: Floats) -> None:
        _schedule(offer, gains, memory_for(offer), self._flags)


class Sca(_Optimised):
    """The most weighted throughput that meets every demand at its error target and deadline."""


class Shannon(_Optimised):
    """As sca, but designed on Shannon capacity, so it may miss error targets."""

    _flags = SHANNON
    _freedom = Sca._freedom | NO_MARGIN
    _signalled_aims = Sca._signalled_aims | AT_CAPACITY


class EqualPower(_Optimised):
    """As sca, but with the same power, P / MN, on every resource element it uses."""

    _flags = EQUAL_POWER
    _freedom = TRIM
    _signalled_aims = MOST_RATE | EVEN_POWER


class MinPower(_Optimised):
    """The least energy that meets every demand at its error target and deadline."""

    _flags = LEAST_POWER
    _freedom = TRIM | MOVE | SAVE | POOL
    _signalled_aims = LEAST_ENERGY


class MinLatency(_Optimised):
    """Finishes packets as early in the frame as their error targets allow."""

    _flags = EARLIEST
    _freedom = TRIM | MOVE | SPEND
    _signalled_aims = SOONEST | MOST_POWER

    def design(self, offer: Offer, gains: Floats) -> None:
        super().design(offer, gains)
        if not offer.gives_up:
            shorten_windows(offer, gains, memory_for(offer))
