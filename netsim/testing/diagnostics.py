"""What is wrong with a trial, and its fix. It shares no queue rules with the schedulers."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netsim.testing.trials import Stop, Trial
from schedulers.contract import Allocation, Frame
from schedulers.link.judging import predicted_error
from schedulers.signalling import rules

RAISES, ILLEGAL, MISSES = "raises", "illegal allocation", "missed error target"
UNREPEATABLE, IDLE = "not deterministic", "serves nobody"
_LEEWAY = 1.001  # on an error probability, for a power found by iteration
_SIZE_BLOCKS = "netsim.size_blocks(frame, owner, power_w)"
FITTED = "fitted to NR's grants"
# For each reason why NR cannot signal an answer: what is wrong, and what to do.
_UNSIGNALABLE = {
    rules.BAD_POWER: (
        "a grant has several powers, or one that its modulation does not allow",
        "put the even share of frame.slot_power_w on every element in use",
    ),
    rules.BAD_DMRS: (
        "a grant that starts after slot 0 has no room or no power for its DMRS",
        "start every grant in slot 0, or leave frame.dmrs_slots idle slots before it",
    ),
    rules.BAD_SLOTS: (
        "a grant has more than one start or length",
        "give a user the same adjacent slots on all its resource blocks",
    ),
    rules.BAD_PRBS: (
        "a grant's resource blocks are neither whole groups nor one run",
        "give each user adjacent rows of the grid",
    ),
    rules.ON_RESERVED: (
        "a grant lies on the resource blocks of configured grants",
        "leave the rows whose gains are 0 idle",
    ),
}


class Finding(NamedTuple):
    """A failure, or with `fails` off only a note."""

    kind: str
    what: str
    fix: str
    frame: Frame | None = None
    fails: bool = True


def diagnose(trial: Trial, hint: str) -> Iterator[Finding]:
    """What one trial shows. `hint` says what is special about its frames."""
    if trial.stop:
        yield _stopped(trial.stop, hint)
    for frame, allocation in trial.answers:
        for user in np.flatnonzero(allocation.bits).tolist():
            if error_ratio(frame, allocation, user) > _LEEWAY:
                yield _missed(frame, allocation, user)


def diagnose_pair(first: Trial, second: Trial, hint: str) -> list[Finding]:
    """All that two fresh schedulers show on the same frames."""
    notes = [*_head_of_line_blocking(first), *_fitting(first), *_blocked_grants(first)]
    return [*diagnose(first, hint), *_nondeterminism(first, second), *notes]


def error_ratio(frame: Frame, allocation: Allocation, user: int) -> float:
    """The error of a user's block, on the gains as known, over the error that it may have."""
    allowed = float(frame.error_target[user]) * _share(frame, user, allocation.bits[user])
    return predicted_error(frame, allocation, user) / allowed


def _nondeterminism(first: Trial, second: Trial) -> Iterator[Finding]:
    """Two fresh schedulers, with the same stream and frames, must give the same answers."""

    def record(trial: Trial) -> list[object]:
        arrays = [(one.owner, one.power_w, one.bits) for _, one in trial.answers]
        sent = [array.tolist() for three in arrays for array in three]
        return [sent, trial.discarded_packets, trial.stop is None]

    if record(first) != record(second):
        yield Finding(
            UNREPEATABLE,
            "two fresh instances answered the same frames differently",
            "Draw random numbers only from the run.rng that on_start(run) is given, and keep "
            "state on self, not on the class, the module or the clock.",
        )


def _head_of_line_blocking(trial: Trial) -> Iterator[Finding]:
    """A lost head packet, left in place, that takes a packet behind it along."""
    for frame, allocation in trial.answers:
        for user in np.flatnonzero((allocation.bits == 0) & (frame.transmissions == 0)):
            is_listed = frame.packet_user == user
            bits, slots_left = frame.packet_bits[is_listed], frame.packet_slots_left[is_listed]
            too_large = bits[0] > 32 * frame.gains.shape[1] * slots_left[0]
            if too_large and len(bits) > 1 and slots_left[1] <= frame.slots:
                yield Finding(
                    "a lost packet holds up others",
                    f"user {user}'s head packet cannot be sent in time, and the next expires too",
                    f"Give it up with Allocation.discard, as {_SIZE_BLOCKS} does.",
                    fails=False,
                )


def _fitting(trial: Trial) -> Iterator[Finding]:
    if trial.fitting:
        fault, asked_bits, sent_bits = trial.fitting
        why, remedy = _UNSIGNALABLE[fault]
        yield Finding(
            FITTED,
            f"{why}, so the answer is fitted, and keeps {sent_bits} of its {asked_bits} bits",
            f'None is needed. To have it sent as it is where frame.grant_shapes is "nr", {remedy}.',
            fails=False,
        )


def _blocked_grants(trial: Trial) -> Iterator[Finding]:
    for frame, allocation in trial.answers:
        cces = frame.grant_cces[allocation.bits > 0]
        if cces.sum() > frame.cces:
            yield Finding(
                "overfills the PDCCH",
                f"{len(cces)} grants need {cces.sum()} CCEs of {frame.cces:g}, so the least urgent "
                "are blocked, and their resource blocks stay idle",
                "Serve only users whose frame.grant_cces add up to at most frame.cces.",
                fails=False,
            )


def _stopped(stop: Stop, hint: str) -> Finding:
    if stop.error:
        return Finding(RAISES, stop.message, f"Mend that line. {hint}", stop.frame)
    what, _, fix = stop.message.rpartition("; ")
    fix = f"{fix[:1].upper()}{fix[1:]}." if fix.split()[0].isalpha() else f"{fix}."
    if "frame.slot_power_w" in fix:
        fix += (
            " With TDD or the NR code such a slot is turned down, so its blocks may fail, and with"
            " cell.slot_power_dbm it stops the run."
        )
        return Finding("ignores slot_power_w", what, fix, fails=False)
    return Finding(ILLEGAL, what or stop.message, f"{fix} {hint}", stop.frame)


def _missed(frame: Frame, allocation: Allocation, user: int) -> Finding:
    bits, target = allocation.bits[user], frame.error_target[user]
    error, share = predicted_error(frame, allocation, user), _share(frame, user, bits)
    what = f"user {user}'s {bits} bits have an error of {error:.3g}, above {target * share:.3g}"
    uncapped = dataclasses.replace(frame, max_bits_per_re=math.inf)
    if error_ratio(uncapped, allocation, user) <= _LEEWAY:
        fix = (
            "Count no SNR above 2 ** frame.max_bits_per_re - 1. "
            "It matters only in scenarios that set link.max_bits_per_re."
        )
        return Finding("ignores max_bits_per_re", what, fix, fails=False)
    ideal = dataclasses.replace(frame, mcs_table=0)
    if error_ratio(ideal, allocation, user) <= _LEEWAY:
        fix = (
            f"NR's code needs more than the normal approximation, and {_SIZE_BLOCKS} allows for "
            'that. It matters only in scenarios that set link.code = "nr".'
        )
        return Finding("ignores mcs_table", what, fix, fails=False)
    if frame.transmissions[user] and bits < frame.bits[user]:
        fix = f"A retransmission carries all its {frame.bits[user]} bits: send it whole or send 0"
    elif error <= target * _LEEWAY:
        fix = f"A block that ends {share:.0%} into a packet may have only that share of the target"
    else:
        fix = "Send no more than netsim.bits_at_error(snr, error_target), which is below capacity"
    return Finding(MISSES, what, f"{fix}. {_SIZE_BLOCKS} sizes every block for you.", frame)


def _share(frame: Frame, user: int, bits: int) -> float:
    """How much of its last packet a block of `bits` holds."""
    if not frame.transmissions[user]:
        for size in frame.packet_bits[frame.packet_user == user]:
            if bits <= size:
                return float(bits / size)
            bits = bits - size
    return 1.0
