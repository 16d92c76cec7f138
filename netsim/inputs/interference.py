"""Interference: who may be on, on which part of the band, and the SINR that it leaves.

An RE's SINR is its SNR over 1 + sum(INR x fade x activity), over the interferers. The activity is
the power that an interferer puts on the RE, over its full power.
"""

import math
from collections.abc import Callable

import numpy as np

from netsim.inputs.channel import Channel
from netsim.inputs.channel.fading import Gaussian
from netsim.inputs.channel.grid import Grid
from netsim.inputs.channel.interferers import Interferer
from netsim.inputs.channel.interferers import interferers as interferers
from netsim.inputs.channel.laws import link_laws
from netsim.inputs.channel.link import Links
from netsim.inputs.channel.movement import dopplers_hz
from netsim.inputs.channel.tdl import profile_of
from netsim.scenario.channel import ChannelSettings
from netsim.scenario.schema import Scenario
from netsim.streams import Keys, stream_key, uniform
from schedulers.contract import Allocation
from schedulers.jit import NONE, Bools, Floats, Ints, entry, inner

# Each user's weaker interferers go on and off too, but have no fast fading. So a cell costs no
# more in a larger hall.
MOST_FADED = 24
_LOG_STEP = 0.25  # of the integral in `_correlations`, which runs over log t
_LOG_TIMES = np.arange(-70, 4, _LOG_STEP)
Sent = Callable[[], Allocation]  # makes the grid of the frame's grants


class Interference:
    """What one cell meets. Each subband of each interferer is a switch, on in a frame by chance.

    Attributes:
        inr: (users, interferers).
        switches: (interferers, units) the switch of each grant unit, or -1 if it has none.
        owners, loads: (switches,) each one's interferer, and its chance of being on.
        faded: (users, up to `MOST_FADED`) the interferers whose links fade, strongest first.
        fading: of those links, user by user; None if they are steady.
        mean_levels: (users, units) interference and noise over the noise, as the scheduler knows.
        correlation: of the amplitude that a CSI report implies with the true one.
        pinned_states: by frame, the states that an estimate has chosen for the switches.
    """

    def __init__(self, scenario: Scenario, channel: Channel, sources: list[Interferer]) -> None:
        self.inr = np.column_stack([source.inr for source in sources])
        subbands = np.array([source.subbands for source in sources])
        self._subband_counts = subbands.max(axis=1) + 1
        first_switches = self._subband_counts.cumsum() - self._subband_counts
        self.switches = np.where(subbands < 0, NONE, subbands + first_switches[:, None])
        self.owners = np.arange(len(sources)).repeat(self._subband_counts)
        self.loads = np.array([source.load for source in sources])[self.owners]
        names = [source.name for source in sources]
        self._keys = np.array([stream_key(scenario.seed, "interference", name) for name in names])
        self.faded = np.argsort(-self.inr, axis=1, kind="stable")[:, :MOST_FADED].copy()
        self.fading = _link_fading(scenario, channel, sources, self.faded)
        self._links = self.fading and Links(self.fading)
        if self.fading is None:
            self.faded = self.faded[:, :0].copy()
        self.pinned_states: dict[int, Bools] = {}
        self._urllc = scenario.urllc_ids or scenario.broadband_ids
        mean_activity = self.spread(self.loads)[:, 0]
        self.expect(mean_activity)
        self.correlate(mean_activity)

    def expect(self, activity: Floats) -> None:
        """Set what the scheduler knows, from each interferer's (units,) mean activity."""
        self.mean_levels = 1 + self.inr @ activity

    def correlate(self, activity: Floats) -> None:
        """Grant units count by their known SINR, since a scheduler avoids those that are jammed."""
        kinds, counts = np.unique(activity.clip(0, 1), axis=1, return_counts=True)
        each = [_correlations(self.inr, loads, self.fading is not None) for loads in kinds.T]
        by_user = np.average(np.transpose(each), axis=1, weights=counts / (1 + self.inr @ kinds))
        self.correlation = min(round(float(by_user[self._urllc].mean()), 4), 1)

    def mean_known(self, mean_csi: Floats) -> Floats:
        means: Floats = mean_csi * (1 / self.mean_levels).mean(axis=1)
        return means

    def known(self, user_ids: Ints, csi: Floats) -> Floats:
        known: Floats = csi / self.mean_levels.take(user_ids, axis=0)
        return known

    def met(self, frame_index: int, user_ids: Ints, gains: Floats, sent: Sent) -> Floats:
        activity = self.activity(frame_index, self.states(frame_index))
        return self.sinr(frame_index, user_ids, gains, activity)

    def activity(self, frame_index: int, states: Bools) -> Floats:
        """(interferers, slots or 1, units) with these switches on."""
        return self.spread(states)

    def redraw(self, salt: np.uint64) -> None:
        """Change to other switches and fades of the same laws."""
        self._keys += salt
        self.pinned_states.clear()
        if self.fading:
            self.fading.redraw(salt)

    def states(self, frame_index: int) -> Bools:
        """(switches,) which are on."""
        if frame_index in self.pinned_states:
            return self.pinned_states[frame_index]
        is_on = np.empty(len(self.loads), bool)
        _switch(self._keys, self._subband_counts, self.loads, frame_index, is_on)
        return is_on

    def spread(self, by_switch: Floats | Bools) -> Floats:
        """As an (interferers, 1, units) activity."""
        activity: Floats = np.append(by_switch, 0.0).take(self.switches)[:, None]
        return activity

    def sinr(self, frame_index: int, user_ids: Ints, gains: Floats, activity: Floats) -> Floats:
        """(K, slots, points) from an activity with that many slots; (K, points) if it has one."""
        levels = np.empty((len(gains), activity.shape[1], gains.shape[1]))
        links = np.empty(len(user_ids) * self.faded.shape[1], np.int64)
        count = _steady_levels(self.inr, self.faded, user_ids, activity, levels, links)
        if self._links and count:
            links = links[:count]
            fades = self._links.true_gains(frame_index, links)
            _add_faded(self.inr, self.faded, user_ids, activity, levels, links, fades)
        sinr: Floats = np.divide(gains[:, None], levels, out=levels)
        return sinr[:, 0] if activity.shape[1] == 1 else sinr


def interference_of(scenario: Scenario, channel: Channel) -> Interference | None:
    sources = list(interferers(scenario))
    return Interference(scenario, channel, sources) if sources else None


def _link_fading(
    scenario: Scenario, channel: Channel, sources: list[Interferer], faded: Ints
) -> Gaussian | None:
    """A beam and a combiner that suit another link gain nothing, so each is one antenna pair.

    They also meet a TDL's direct path at any angle, so it is steady only between single antennas.
    """
    if scenario.channel.fading == "none":
        return None
    if channel.modes is None:  # a recording or a plug-in says nothing of other links
        flat = ChannelSettings(coherence_subcarriers=scenario.cell.data_subcarriers)
        scenario = scenario.model_copy(update={"channel": flat})
    keys, profiles = [], []
    for user_id, user in enumerate(scenario.all_users):
        is_steady = user.antennas == scenario.cell.antennas == 1
        for source in (sources[place] for place in faded[user_id].tolist()):
            keys.append(stream_key(scenario.seed, f"fading from {source.name}", user.device_name))
            profiles.append(profile_of(scenario, source.is_los[user_id], is_steady))
    shifts_hz = dopplers_hz(scenario)
    if shifts_hz is not None:
        shifts_hz = shifts_hz.repeat(faded.shape[1])
    step = channel.grid.step
    grid = Grid(np.ones(len(keys), np.int64), tx=1, step=step, points=channel.grid.points)
    laws = link_laws(scenario, grid, profiles, shifts_hz)
    # A gain is per watt of a point's `step` subcarriers, so this mean makes it a fade of mean 1.
    return Gaussian(scenario, grid, np.full(len(keys), float(step)), np.array(keys), laws)


def _correlations(inr: Floats, loads: Floats, fades: bool) -> Floats:
    """Each user's E[X] / sqrt(E[X^2]), with X = (1 + I)^-1/2.

    E[(1 + I)^-a] is the integral of t^(a - 1) exp(-t) E[exp(-t I)] / Gamma(a).
    """
    times = np.exp(_LOG_TIMES)
    weights = np.tile(_LOG_STEP * np.exp(-times), (len(inr), 1))
    for by_user, load in zip(inr.T, loads.tolist(), strict=True):
        exponents = np.outer(by_user, times)
        weights *= 1 - load + load * (1 / (1 + exponents) if fades else np.exp(-exponents))
    ratios = weights @ np.sqrt(times) / np.sqrt(math.pi * (weights @ times))
    correlations: Floats = np.nan_to_num(ratios, nan=1, posinf=1)
    return correlations


@entry
def _switch(keys: Keys, counts: Ints, loads: Floats, frame_index: int, is_on: Bools) -> None:
    switch = 0
    for source, count in enumerate(counts):
        for subband in range(count):
            is_on[switch] = uniform(keys[source], frame_index * count + subband) < loads[switch]
            switch += 1


@entry
def _steady_levels(
    inr: Floats, faded: Ints, user_ids: Ints, activity: Floats, levels: Floats, links: Ints
) -> int:
    """Write the noise and the interference that does not fade into (K, slots, points) `levels`.

    The users' fading links to interferers that send anything are listed, and their number returned.
    """
    ranks = faded.shape[1]
    count = 0
    for k, user in enumerate(user_ids):
        levels[k] = 1.0
        for rank in range(ranks):
            if activity[faded[user, rank]].any():
                links[count] = user * ranks + rank
                count += 1
        if ranks < len(activity):
            for source in range(len(activity)):
                if source not in faded[user]:
                    _add_interferer(inr[user, source], activity[source], None, levels[k])
    return count


@entry
def _add_faded(
    inr: Floats,
    faded: Ints,
    user_ids: Ints,
    activity: Floats,
    levels: Floats,
    links: Ints,
    fades: Floats,
) -> None:
    """`links` are in the order of `user_ids`, which may repeat. `fades` has a row for each."""
    k = 0
    for row, link in enumerate(links):
        user, rank = divmod(link, faded.shape[1])
        k += row > 0 and link <= links[row - 1]
        while user_ids[k] != user:
            k += 1
        source = faded[user, rank]
        _add_interferer(inr[user, source], activity[source], fades[row], levels[k])


@inner
def _add_interferer(inr: float, activity: Floats, fades: Floats | None, levels: Floats) -> None:
    slots, units = activity.shape
    unit_points = levels.shape[1] // units
    for slot in range(slots):
        for within in range(unit_points):
            for unit in range(units):
                point = unit * unit_points + within
                fade = 1.0 if fades is None else fades[point]
                levels[slot, point] += inr * fade * activity[slot, unit]
