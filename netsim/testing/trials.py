"""Putting a frame, or a short run, to a scheduler on the engine, and keeping its answers."""

import copy
import dataclasses
from dataclasses import dataclass, field
from time import perf_counter
from typing import NamedTuple

from netsim.engine.base_station import SchedulerFailure
from netsim.engine.core import observe, step
from netsim.engine.legality import IllegalAllocation, take_allocation
from netsim.engine.loop import Loop
from netsim.engine.records import PENDING
from netsim.engine.resume import FrameInputs, resume
from netsim.plugins import describe
from netsim.scenario.schema import Scenario
from netsim.streams import stream
from schedulers.contract import USER_CONTEXT, Allocation, Frame, RunInfo, Scheduler
from schedulers.mac.offer import Offer
from schedulers.signalling.carrier import carrier_for
from schedulers.signalling.fitting import fit_grants
from schedulers.signalling.rules import SIGNALABLE, signalling_fault

_USUAL_SLOT_S = 1e-3 / 14


class Stop(NamedTuple):
    """Why a trial ended early: what the scheduler raised or, without `error`, the rule it broke."""

    message: str
    frame: Frame | None
    error: BaseException | None = None


class Fitting(NamedTuple):
    """Why NR could not signal an answer, as a fault of `rules`, and its bits before and after."""

    fault: int
    asked_bits: int
    sent_bits: int


@dataclass
class Trial:
    """The legal allocations, each with its frame and before any fitting, and a call's mean time."""

    answers: list[tuple[Frame, Allocation]] = field(default_factory=list)
    waiting_bits: int = 0
    discarded_packets: int = 0
    time_s: float = float("nan")
    stop: Stop | None = None
    fitting: Fitting | None = None


def start(scheduler: Scheduler, frame: Frame) -> None:
    """Call `on_start`, if there is one, for a run to which the frame could belong."""
    if hasattr(scheduler, "on_start"):
        names = tuple(f"user-{number + 1}" for number in range(frame.user_ids.max() + 1))
        slot_s = frame.time_s / (frame.index * frame.slots) if frame.index else 0
        scheduler.on_start(RunInfo(stream(1, "scheduler"), names, slot_s or _USUAL_SLOT_S))


def try_frame(scheduler: Scheduler, frame: Frame) -> Trial:
    """One frame, asked again after each discard."""
    trial, offered = Trial(waiting_bits=int(frame.bits.sum())), frame
    state, inputs = resume(frame), FrameInputs(frame)
    try:
        start(scheduler, frame)
        while True:
            shown, began_s = copy.deepcopy(offered), perf_counter()
            answer = scheduler.schedule(shown)
            trial.time_s = perf_counter() - began_s
            take_allocation(state.offer, answer)
            allocation = state.allocation()
            if frame.grant_shapes == "nr" and not state.offer.gives_up:
                trial.fitting = _fit(state.offer)
            if step(state, inputs):
                trial.answers.append((offered, allocation))
                break
            trial.discarded_packets = int((state.held_packets["outcome"] != PENDING).sum())
            if (offer := observe(state, inputs)) is None:
                break
            rest = offer.as_frame()
            context = {name: getattr(frame, name)[rest.user_ids] for name in USER_CONTEXT}
            offered = dataclasses.replace(rest, index=frame.index, time_s=frame.time_s, **context)
    except IllegalAllocation as rule:
        trial.stop = Stop(str(rule), offered)
    except (Exception, SystemExit) as error:
        trial.stop = Stop(describe(error), offered, error)
    return trial


def _fit(offer: Offer) -> Fitting | None:
    fault = signalling_fault(carrier_for(offer), offer, offer.link)
    if fault == SIGNALABLE:
        return None
    asked_bits = int(offer.allocation().bits.sum())
    fit_grants(offer)
    return Fitting(fault, asked_bits, int(offer.allocation().bits.sum()))


def try_run(scheduler: Scheduler, scenario: Scenario, name: str) -> Trial:
    """A whole run on the engine, with both hooks."""
    trial = Trial()

    def keep(frame: Frame, allocation: Allocation) -> None:
        trial.answers.append((frame, allocation))
        trial.waiting_bits += int(frame.bits.sum())
        base_station.watch_at += 1

    try:
        loop = Loop(scenario, scheduler, name)
        base_station = loop.cells[0].base_station
        base_station.watcher, base_station.watch_at = keep, 0
        loop.run_until(loop.cells[0].inputs.end)
        trial.time_s = base_station.scheduler_s_per_frame
    except SchedulerFailure as failure:
        trial.stop = Stop(str(failure), failure.frame, failure.__cause__)
    return trial
