"""What depends on the order of a user's packets, although they may be counted in any order.

A stretch sums up consecutive packets of one user. Each packet begins as a stretch of its own, and
two stretches are joined when their numbers meet. So a user has one stretch, and one more for each
gap that its waiting packets leave.
"""

import math

import numpy as np

from netsim.engine.records import DELIVERED, PENDING
from schedulers.jit import NONE, Ints, Row, Table, entry, inner, record
from traffic.processes import NEVER

_NEGLIGIBLE_SHARE = 1e-100  # far smaller numbers are denormal, and make arithmetic very slow

# Consecutive losses, and the deliveries that follow them. A pending packet is neither.
LOSS_RUN = record(
    user=int,
    length=int,  # the packets lost
    since=int,  # the first lost packet's arrival, or NEVER
    restored=int,  # the earliest delivery, or NEVER; a packet may overtake a retransmitted one
)
STRETCH = record(
    user=int,
    first_number=int,
    packets=int,
    first_arrival=int,
    last_arrival=int,
    # Packets outside the stretch may lengthen these two runs. Those between them are complete.
    first_run=LOSS_RUN,
    last_run=LOSS_RUN,  # of length 0 if there is only one
    # These are sums of `shared_fade`.
    fade_pairs=float,  # over all pairs of its packets
    with_first=float,  # between its first packet and each, itself included
    with_last=float,  # likewise for its last packet
    first_with_last=float,
)


class Stretches:
    """Times are in clock steps, as is `coherence`, the channel's coherence time.

    Attributes:
        table: the stretches so far, by user and then by number.
    """

    def __init__(self, users: int, coherence: float) -> None:
        self._users = users
        self._coherence = coherence
        self.table = np.zeros(0, STRETCH)

    def add(self, packets: Table) -> Table:
        """Returns the runs of losses that these packets complete."""
        known = len(self.table)
        complete_runs = self._join(packets)
        if len(self.table) == known:  # as is usual, each packet followed its user's last one
            return complete_runs
        self.table = self.table.take(np.lexsort((self.table["first_number"], self.table["user"])))
        return np.concatenate([complete_runs, self._join(packets[:0])])

    def open_runs(self) -> Table:
        """The runs of losses that `add` has not returned."""
        runs = np.concatenate([self.table["first_run"], self.table["last_run"]])
        return runs[runs["length"] > 0]

    def _join(self, packets: Table) -> Table:
        known = len(self.table)
        stretches = np.empty(known + len(packets), STRETCH)
        stretches[:known] = self.table
        latest = np.full(self._users, NONE)
        runs = np.empty(2 * len(stretches), LOSS_RUN)
        stretch_count, run_count = _join_all(stretches, packets, self._coherence, latest, runs)
        self.table = stretches[:stretch_count]
        return runs[:run_count]


@inner
def shared_fade(gap: int, coherence: float) -> float:
    """How far two packets that arrive `gap` apart meet the same fade, from 0 to 1."""
    if not coherence:
        return 0.0
    return math.exp(-2 * gap / coherence)


@entry
def _join_all(
    stretches: Table, packets: Table, coherence: float, latest: Ints, runs: Table
) -> tuple[int, int]:
    """Join each known stretch, and then each packet, to its user's latest stretch if they meet.

    `stretches` has the known ones, and then room for the packets. Complete runs go to `runs`.
    Returns how many stretches are left, and the number of those runs.
    """
    known = len(stretches) - len(packets)
    stretch_count = run_count = 0
    for place in range(len(stretches)):
        stretch = stretches[stretch_count]
        if place < known:
            stretches[stretch_count] = stretches[place]
        else:
            _begin(stretch, packets[place - known])
        if latest[stretch.user] == NONE or not _meets(stretches[latest[stretch.user]], stretch):
            latest[stretch.user] = stretch_count
            stretch_count += 1
            continue
        earlier = stretches[latest[stretch.user]]
        _join_arrivals(earlier, stretch, coherence)
        for run in (stretch.first_run, stretch.last_run):
            if _append_run(earlier, run, runs, run_count):
                run_count += 1
    return stretch_count, run_count


@inner
def _begin(stretch: Row, packet: Row) -> None:
    stretch.user = packet.user
    stretch.first_number = packet.number
    stretch.packets = 1
    stretch.first_arrival = stretch.last_arrival = packet.arrival
    stretch.fade_pairs = 0.0
    stretch.with_first = stretch.with_last = stretch.first_with_last = 1.0
    for run in (stretch.first_run, stretch.last_run):
        run.user = packet.user
        run.length = 0
        run.since = run.restored = NEVER
    if packet.outcome == DELIVERED:
        stretch.first_run.restored = packet.closed
    elif packet.outcome != PENDING:
        stretch.first_run.length = 1
        stretch.first_run.since = packet.arrival


@inner
def _meets(earlier: Row, later: Row) -> bool:
    return bool(earlier.first_number + earlier.packets == later.first_number)


@inner
def _join_arrivals(earlier: Row, later: Row, coherence: float) -> None:
    """The share between two packets is the product of the shares over the gaps between them."""
    across = shared_fade(later.first_arrival - earlier.last_arrival, coherence)
    earlier.fade_pairs += later.fade_pairs + earlier.with_last * across * later.with_first
    earlier.with_first += earlier.first_with_last * across * later.with_first
    earlier.with_last = later.with_last + later.first_with_last * across * earlier.with_last
    earlier.first_with_last *= across * later.first_with_last
    if earlier.first_with_last < _NEGLIGIBLE_SHARE:
        earlier.first_with_last = 0.0
    earlier.last_arrival = later.last_arrival
    earlier.packets += later.packets


@inner
def _append_run(stretch: Row, run: Row, runs: Table, place: int) -> bool:
    """Returns whether that completes the stretch's last run, which is then in `runs[place]`."""
    has_two_runs: bool = stretch.last_run.length > 0
    latest = stretch.last_run if has_two_runs else stretch.first_run
    if run.length == 0 or latest.restored == NEVER:  # no loss follows a delivery
        latest.length += run.length
        latest.since = min(latest.since, run.since)
        latest.restored = min(latest.restored, run.restored)
        return False
    runs[place] = stretch.last_run
    stretch.last_run = run
    return has_two_runs
