"""One replication: the run goes its true way, and each busy cycle is also run as two branches.

A cycle lasts from one tick until the queues are empty, or until it is cut short. The true run
gives the state at each cycle's start its true law. A tilted and a plain branch from there give an
unbiased figure for the losses among the packets that join in the cycle, and are then thrown away.
"""

import numpy as np
import pandas as pd

from netsim.engine.base_station import BaseStation
from netsim.engine.core import next_busy_tick, observe, remainder
from netsim.engine.records import DELIVERED, OUTCOMES, PACKET, PENDING, UNDECODED, packet_at
from netsim.engine.state import State
from netsim.inputs import Inputs, SeededInputs
from netsim.inputs.arrivals import burst_s, repeat_steps
from netsim.rare.tilting import Tilt
from netsim.scenario.scheduler_list import scheduler_list
from netsim.scenario.schema import Scenario
from netsim.simulation.progress import progress_bar
from netsim.statistics.tally import BATCHES, latency_bin
from netsim.streams import stream
from schedulers.jit import Floats, Ints, Table, kernel

_SHORTEST_CUT_FRAMES = 16
SURE_FRAMES = 3  # in a longer cycle, the tilt may miss the likeliest way to a loss
_COUNTED_AT_ONCE = 512  # ticks
_COARSER = 4  # than the latency bins of a plain run


def replicate(scenario: Scenario, progress: bool = False) -> pd.DataFrame:
    """Rows of (quantity, user, batch, latency_s, value) for the scenario's first scheduler."""
    brancher = _Brancher(scenario)
    with progress_bar(brancher.state, brancher.end, brancher.base_station.name, progress):
        brancher.run()
    return brancher.totals()


class _Brancher:
    def __init__(self, scenario: Scenario) -> None:
        entry, clock, users = scheduler_list(scenario)[0], scenario.cell.clock, scenario.all_users
        self.scenario, self.clock = scenario, clock
        self.inputs, self.state = SeededInputs(scenario), State.start(scenario)
        self.channel = self.inputs.channel
        self.base_station = BaseStation(scenario, self.state, entry.build(), entry.name)
        self.tilt = Tilt(self.inputs, len(users), stream(scenario.seed, "tilt"))
        self.start, self.end = scenario.warmup_frames * clock.frame, self.inputs.end
        longest = max(clock.from_ms(user.deadline_ms) for user in users)
        self.cut_after = max(_SHORTEST_CUT_FRAMES * clock.frame, 2 * longest)
        self.cycles = self.cuts = 0
        self.in_long_cycles = 0.0  # packets, by the weight with which their cycle grew long

        bins = latency_bin(longest, clock.slot) // _COARSER + 1
        self.counts = np.zeros((3, len(users), BATCHES))  # settled; found waiting, own and all
        self.losses = np.zeros((BATCHES, len(users), PENDING))  # by outcome
        self.late = np.zeros((BATCHES, len(users), bins))
        self.largest_latency = np.zeros(bins, np.int64)
        self.spread = np.zeros((2, len(users) + 1))  # of a cycle's loss: sum of squares, largest

    def run(self) -> None:
        state, inputs, frame = self.state, self.inputs, self.clock.frame
        settled: list[Table] = []
        cut_at = None  # of the true run's present cycle; None between cycles
        while (now := state.now) < self.end:
            settled.append(state.release())
            inputs.forget_before(state.arrived_until)
            if len(settled) == _COUNTED_AT_ONCE:
                self._count(settled)
            if cut_at is None and now >= self.start:
                self._sample_cycle(now)
                cut_at = now + self.cut_after
            _serve_until(self.base_station, state, inputs, now + frame)
            if cut_at is not None and (now >= cut_at or state.is_empty):
                self.cuts += not state.is_empty
                cut_at = None
            state.now = min(next_busy_tick(state, inputs), self.end)
        self._count([*settled, remainder(state, inputs, self.end)])

    def _sample_cycle(self, now: int) -> None:
        losses = np.zeros(self.losses.shape[1:])
        self._branch(now, losses, tilted=True)
        self.tilt.credit(losses.sum())
        self._branch(now, losses, tilted=False)
        _add_cycle(losses, self.losses[self._batch(now)], self.spread)
        self.cycles += 1
        if self.cycles >= 512 and self.cycles & (self.cycles - 1) == 0:
            self.tilt.learn()

    def _branch(self, now: int, losses: Floats, tilted: bool) -> None:
        state, base_station, tilt = self.state.copy(), self.base_station.copy(), self.tilt
        first = last = state.admitted
        tilt.start(tilted)
        late, joining, cut_at = self.late[self._batch(now)], True, now + self.cut_after
        long_at, long_weight = now + SURE_FRAMES * self.clock.frame, 0.0
        while now < self.end:
            at_tick = tilt.weight
            long_weight = at_tick if now == long_at else long_weight
            _serve_until(base_station, state, tilt, now + self.clock.frame)
            faded = tilt.weight
            tilt.weigh_draws(state.offer)
            if joining:
                last, joining = state.admitted, now < cut_at and not state.is_empty
            weights = at_tick, faded, tilt.weight
            tables = state.cell, state.packets, losses, late, self.largest_latency
            if _score(*tables, first, last, self.start, now, weights) and not joining:
                break
            now = state.now
        self.in_long_cycles += long_weight * (last - first)

    def _batch(self, time: int) -> int:
        return (time - self.start) * BATCHES // (self.end - self.start)

    def _count(self, settled: list[Table]) -> None:
        """Take the packets out of `settled`."""
        packets = np.concatenate([rows.view(np.uint8) for rows in settled]).view(PACKET)
        settled.clear()
        packets = packets[(packets["arrival"] >= self.start) & (packets["outcome"] != PENDING)]
        # By the tick that they joined at, as the branches' losses are.
        delay = self.clock.from_ms(self.scenario.link.base_station_delay_ms)
        ticks = -(-(packets["arrival"] + delay) // self.clock.frame) - self.scenario.warmup_frames
        places = packets["user"], np.minimum(ticks * BATCHES // self.scenario.frames, BATCHES - 1)
        amounts = 1, packets["found_own"], packets["found_all"]
        for counts, amount in zip(self.counts, amounts, strict=True):
            np.add.at(counts, places, amount)

    def _left_to_counting(self) -> dict[str, bool]:
        """Sources of chance that no branch tilts."""
        pattern = repeat_steps(self.scenario)
        fresh = stream(self.scenario.seed, "scheduler").bit_generator.state
        return {
            "traffic": pattern is None or 2 * pattern > self.end - self.start,
            "channel": self.channel.is_random and not self.channel.independent_fades,
            "backlog": self.cuts > 0,
            "scheduler": self.base_station.rng.bit_generator.state != fresh,
        }

    def totals(self) -> pd.DataFrame:
        per_batch = dict(zip(("packets", "found_own", "found_all"), self.counts, strict=True))
        for outcome in range(UNDECODED, PENDING):
            per_batch[OUTCOMES[outcome]] = self.losses[:, :, outcome].T
        parts = [_rows(name, values) for name, values in per_batch.items()]
        parts += [
            _rows("squares", self.spread[0, :, None]),
            _rows("largest", self.spread[1, :, None]),
        ]
        late = _rows("late", self.late.transpose(1, 0, 2))
        late["latency_s"] = self.largest_latency[late["bin"]] / self.clock.steps_per_s
        # With neither fades nor retransmissions, the plain branch alone averages every loss.
        relies_on_tilt = self.channel.independent_fades or self.scenario.link.max_transmissions > 1
        facts = {f"counted_{name}": flag for name, flag in self._left_to_counting().items()} | {
            "fades_sampled": self.channel.independent_fades > 0,
            "in_long_cycles": self.in_long_cycles if relies_on_tilt else 0.0,
            "coherence_s": self.channel.coherence_s,
            "burst_s": max(map(burst_s, self.scenario.all_users)),
        }
        parts += [_rows(name, np.array([[value]], float)) for name, value in facts.items()]
        return pd.concat([*parts, late], ignore_index=True)


def _serve_until(base_station: BaseStation, state: State, inputs: Inputs, until: int) -> None:
    while (frame := observe(state, inputs, until, base_station.borrows)) is not None:
        base_station.serve(state, inputs, frame)


def _rows(quantity: str, values: Floats) -> pd.DataFrame:
    """The entries of a (user, batch) or (user, batch, bin) array that are not 0."""
    values = np.atleast_3d(values)
    user, batch, place = np.nonzero(values)
    columns = {"user": user, "batch": batch, "bin": place, "value": values[user, batch, place]}
    return pd.DataFrame({"quantity": quantity, **columns, "latency_s": 0.0})


@kernel()
def _score(
    cells: Table,
    packets: Table,
    losses: Floats,
    late: Floats,
    largest_latency: Ints,
    first_id: int,
    end_id: int,
    start: int,
    now: int,
    weights: tuple[float, float, float],
) -> bool:
    """Weigh what the last tick did to the cycle's packets. Returns whether all are settled.

    Each event takes the weight of the draws that it depends on, and no later ones: those before
    the tick, this frame's fades as well, or its decoding numbers too.
    """
    at_tick, faded, decoded = weights
    cell, settled = cells[0], True
    for packet_id in range(first_id, end_id):
        packet = packet_at(packets, packet_id)
        if packet.scored or packet.arrival < start:
            continue
        losses[packet.user, UNDECODED] += faded * packet.risk  # the probability, not the event
        packet.risk, packet.scored = 0.0, packet.outcome != PENDING
        if packet.outcome == PENDING:
            settled = False
        elif packet.outcome == DELIVERED:
            latency = packet.closed - packet.arrival
            place = latency_bin(latency, cell.slot) // _COARSER
            late[packet.user, place] += decoded
            largest_latency[place] = max(largest_latency[place], latency)
        elif not packet.lost_on_last_try:
            discarded = cell.discarded_frame == now // cell.frame
            losses[packet.user, packet.outcome] += faded if discarded else at_tick
    return settled


@kernel()
def _add_cycle(losses: Floats, totals: Floats, spread: Floats) -> None:
    """Add a cycle's losses to the totals. The last column of `spread` is for the whole cell."""
    whole = 0.0
    for user in range(len(losses) + 1):
        own = whole
        if user < len(losses):
            own = 0.0
            for outcome in range(PENDING):
                totals[user, outcome] += losses[user, outcome]
                own += losses[user, outcome]
            whole += own
        spread[0, user] += own**2
        spread[1, user] = max(spread[1, user], own)
