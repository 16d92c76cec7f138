"""An estimate that asks first for each user's verdict, and spends no more on one that is known."""

from collections.abc import Sequence

from netsim.inputs.tilts.window import MOST_FRAMES
from netsim.inputs.validity import warn_outside_model
from netsim.rare.estimator import Estimator
from netsim.rare.evidence import PRECISION, Figure
from netsim.rare.findings import Findings
from netsim.rare.sampler import Sampler
from netsim.rare.stratum import Stratum, strata
from netsim.scenario.schema import Scenario

# Work is in the rough seconds of `work.py`.
_WORK_PER_USER, _LEAST_WORK, _PRECISE_WORK = 4.5, 20.0, 30.0
_ROUND_WINDOWS, _LEAST_FITS = 175, 2
_COUNTING_SHARE = 0.05
# An interval is looked at several times, so it must clear the target by this factor. It must do so
# by the second if the windows are too few for lesser routes to have turned up.
_CLEAR, _FAR = 1.15, 100


class VerdictEstimator(Estimator):
    """For a cell of a hall. Unless it is only for `verdicts_of` some users, what is left of its
    work then goes to precision."""

    def __init__(self, scenario: Scenario, verdicts_of: Sequence[str] | None) -> None:
        super().__init__(scenario, adaptive=True)
        self._precise, names = verdicts_of is None, scenario.user_names
        self._users = list(map(names.index, verdicts_of)) if verdicts_of else scenario.urllc_ids
        least = _PRECISE_WORK if self._precise else _LEAST_WORK
        self.budget = max(_WORK_PER_USER * len(self._users), least)
        self._targets = [user.allowed_loss for user in scenario.all_users]

    def _run(self) -> Findings:
        sampler = self._start(self._endless())
        plain = sampler.plain
        warn_outside_model(plain.scenario, plain.cell.inputs.channel)
        self._count_a_little(plain)
        self._strata = strata(plain, self._open_users(self._findings(plain, 0)))
        first_frame = plain.frames
        while True:
            findings = self._findings(plain, plain.frames - first_frame)
            users = self._open_users(findings)
            if not users or self.work >= self.budget or plain.tick >= plain.scenario.end_frame:
                break
            self._round(sampler, self._helpful_strata(findings, users))
        if not self._precise or self.work >= _PRECISE_WORK:
            return findings
        self.budget = _PRECISE_WORK
        if self._strata:
            return self._sample_until_known(sampler, first_frame)
        self._count(plain)
        self._look_for_an_example(plain.scenario)
        return self._findings(plain, 0)

    def _open_users(self, findings: Findings) -> list[int]:
        rows = findings.rows
        return [
            user for user in self._users if not self._is_known(rows[user].figure, findings, user)
        ]

    def _helpful_strata(self, findings: Findings, users: list[int]) -> list[Stratum]:
        """Not those whose windows have told what they can, and leave the rest to the count."""
        unknown = {
            user
            for user in users
            if not (evidence := findings.rows[user].evidence).is_settled
            or not self._is_known(evidence.figures()[0], findings, user)
        }
        return [own for own in self._strata if unknown.intersection(own.layout.owners[own.places])]

    def _is_known(self, figure: Figure, findings: Findings, user: int) -> bool:
        """Decided, or else so near the target that no likely amount of work would decide it."""
        target, parts = self._targets[user], findings.rows[user].evidence.parts
        sampled = [part.windows.stratum for part in parts]
        is_thorough = all(own.windows >= own.enough_windows for own in sampled)
        if figure.low > _CLEAR * target or figure.high < target / _FAR:
            return True
        return is_thorough and (figure.high < target / _CLEAR or figure.spread <= PRECISION / 2)

    def _round(self, sampler: Sampler, open_strata: list[Stratum]) -> None:
        left = self.budget - self.work
        windows = {own: max(_ROUND_WINDOWS, own.windows / 3) for own in open_strata}
        work = sum(count * own.window_work for own, count in windows.items())
        windows = {own: count * min(1, left / work) for own, count in windows.items()}
        counting = _COUNTING_SHARE * work if windows else min(left, self.work / 2)
        sampler.round(self._round_frames(sampler.plain, counting), windows, _LEAST_FITS)
        for stratum in open_strata:
            stratum.learn(target=self._targets[stratum.layout.tagged.user])
            # A longer history starts afresh, which is no use without the work to catch up.
            has_time = (self.budget - self.work) / len(open_strata) > 2 * stratum.work
            if has_time and stratum.layout.history < MOST_FRAMES and stratum.needs_more_history():
                stratum.lengthen()
