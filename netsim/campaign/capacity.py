"""A search for the most users, highest load or least power that meets every requirement."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from netsim.campaign.bracket import Bracket
from netsim.campaign.points import check_runnable, record
from netsim.campaign.probes import Probes
from netsim.campaign.scales import scale_for
from netsim.errors import ScenarioError
from netsim.jobs.job import Failure, Outcome
from netsim.jobs.runner import Runner
from netsim.scenario.scheduler_list import by_scheduler, scheduler_list
from netsim.scenario.schema import CELL_ROW, Scenario
from netsim.storage.campaign import Store
from netsim.storage.capacity import CapacityData, write_capacity
from netsim.storage.manifest import new_manifest, plain
from netsim.storage.points import Record, finished_points, save_points, set_aside, tidy

_SETTINGS = ("search", "groups", "low", "high", "resolution", "schedulers", "share", "drops")


class Search:
    """One bracket for each scheduler. The probes of a round run side by side."""

    def __init__(
        self,
        base: Scenario,
        search: str,
        groups: Sequence[str] | None,
        low: float | None,
        high: float | None,
        resolution: float | None,
        probes: Probes,
    ) -> None:
        self._scale = scale = scale_for(search, base)(base, groups)
        self._values = values = scale.values(low, high, resolution)
        check_runnable(base)
        probes.check(base)
        names = [entry.name for entry in scheduler_list(base)]
        manifest = {
            "kind": "capacity",
            "scenario": new_manifest(base)["scenario"],
            "search": search,
            "groups": groups,
            "low": min(values),
            "high": max(values),
            "resolution": resolution or scale.resolution,
            "schedulers": names,
            "seed": base.seed,
            "estimate": bool(probes.estimate),
        }
        self._manifest: dict[str, Any] = plain(manifest | probes.settings)
        start = self._nearest(scale.start)
        stride = max(1, *(abs(self._nearest(leap) - start) for leap in scale.leaps(values[start])))
        self._brackets = {name: Bracket(len(values), start, stride) for name in names}
        self._probes = probes
        self._has_earlier_table = True  # the folder may have one, until it is set aside or replaced
        self._tried: list[tuple[dict[str, Any], str]] = []  # labels and a fingerprint

    def run(self, runner: Runner, store: Store | None) -> CapacityData:
        while wanted := self._wanted():
            added = [self._add(name, place, runner) for name, place in wanted]
            fingerprints = [fingerprint for _, fingerprint in added]
            if store:
                self._clear_earlier(runner, store, fingerprints)
            self._tried += added
            if store and not all(map(store.has, fingerprints)):
                self._save(runner, store)
            self._probes.run(runner, store)
            for (name, place), fingerprint in zip(wanted, fingerprints, strict=True):
                self._brackets[name].verdicts[place] = _verdict(runner.outcomes[fingerprint])
        summary = pd.DataFrame([self._conclusion(name) for name in self._brackets])
        if store:
            self._save(runner, store)
            write_capacity(summary, store.folder)
        return CapacityData(summary, tidy(self._records(runner), runner.outcomes.get))

    def _clear_earlier(self, runner: Runner, store: Store, fingerprints: list[str]) -> None:
        """Set aside the table of another search, or of this one on other inputs."""
        outdated = runner.reuse(store)
        is_other = not self._tried and not _is_same_search(store, self._manifest, fingerprints)
        if (is_other or outdated) and self._has_earlier_table and finished_points(store):
            set_aside(store)
            self._has_earlier_table = False
        if outdated:  # a probe that joins several jobs is stored too
            store.discard({*outdated, *fingerprints} - runner.outcomes.keys())

    def _nearest(self, value: float) -> int:
        return min(range(len(self._values)), key=lambda place: abs(self._values[place] - value))

    def _wanted(self) -> list[tuple[str, int]]:
        brackets = self._brackets.items()
        return [(name, place) for name, bracket in brackets for place in bracket.next_places()]

    def _add(self, name: str, place: int, runner: Runner) -> tuple[dict[str, Any], str]:
        column = self._scale.column
        value = self._values[place]
        try:
            scenario = dict(by_scheduler(self._scale.at(value)))[name]
            fingerprint = self._probes.add(scenario, runner)
        except ScenarioError as error:
            raise ScenarioError(f"at {column} = {value:g}: {error}; narrow low and high") from None
        labels = {column: value, "scheduler": name, "replication": 0, "seed": scenario.seed}
        return labels, fingerprint

    def _records(self, runner: Runner) -> list[Record]:
        return [
            record(labels, [fingerprint], runner.outcomes) for labels, fingerprint in self._tried
        ]

    def _save(self, runner: Runner, store: Store) -> None:
        provenance = runner.ledger.provenance()
        manifest = self._manifest | provenance | {"points": self._records(runner)}
        save_points(store, manifest, runner.outcomes)
        self._has_earlier_table = False

    def _conclusion(self, name: str) -> dict[str, Any]:
        bracket = self._brackets[name]
        places = {
            "met": bracket.met,
            "missed": bracket.missed,
            "undecided_from": min(bracket.undecided, key=self._values.__getitem__, default=None),
            "undecided_to": max(bracket.undecided, key=self._values.__getitem__, default=None),
        }
        values = {key: math.nan if at is None else self._values[at] for key, at in places.items()}
        return {"scheduler": name, **values, "note": "; ".join(self._notes(bracket))}

    def _notes(self, bracket: Bracket) -> Iterator[str]:
        def shown(place: int) -> str:
            return self._scale.template.format(self._values[place])

        failed = [place for place, verdict in bracket.verdicts.items() if verdict == "failed"]
        if failed:
            yield f"the search stopped because the probe at {shown(failed[0])} failed"
        if bracket.met is None and not failed and not bracket.contradictions:
            yield f"nothing was shown to meet it, even at the search limit of {shown(0)}"
        if bracket.missed is None and not failed:
            yield f"nothing was shown to miss it, even at the search limit of {shown(-1)}"
        if bracket.contradictions:
            harder = ", ".join(map(shown, bracket.contradictions))
            easier = max(at for at in bracket.places("missed") if at < bracket.contradictions[0])
            yield (
                f"not monotonic: the harder {harder} met it, but {shown(easier)} missed it, "
                f"{self._scale.why_not_monotonic()}"
            )


def _verdict(outcome: Outcome) -> str:
    if isinstance(outcome, Failure):
        return "failed"
    return str(outcome["verdict"][outcome["user"] == CELL_ROW].item())


def _is_same_search(store: Store, manifest: dict[str, Any], first: list[str]) -> bool:
    """The same settings and the same first probes make the same search."""
    old = store.read_manifest()
    began = [point["fingerprint"] for point in old.get("points", [])[: len(first)]]
    return began == first and all(old.get(key) == manifest.get(key) for key in _SETTINGS)
