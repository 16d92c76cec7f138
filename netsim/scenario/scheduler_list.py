"""Which schedulers a scenario runs, and under what names."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from netsim import plugins
from netsim.errors import ScenarioError, suggest
from netsim.scenario.schema import OuterLoopSettings, Scenario, SchedulerSettings
from schedulers.contract import Scheduler
from schedulers.outer_loop import OuterLoop


class SchedulerEntry(NamedTuple):
    name: str
    reference: Any
    options: dict[str, Any]
    outer_loop: OuterLoopSettings | None

    def build(self) -> Scheduler:
        scheduler = plugins.get_scheduler(self.reference, **self.options)
        return OuterLoop(scheduler, **dict(self.outer_loop)) if self.outer_loop else scheduler


def scheduler_list(scenario: Scenario) -> list[SchedulerEntry]:
    """Each of `schedulers`, with its [scheduler.NAME] table. A repeated name gets a number."""
    refuse_stray_tables(scenario)
    entries: list[SchedulerEntry] = []
    for reference in scenario.schedulers:
        label = plugins.label(reference)
        settings = scenario.scheduler.get(label, SchedulerSettings())
        name = label
        taken = [entry.name for entry in entries]
        while name in taken:
            name = f"{label}-{len(taken) + 1}"
            taken.append(label)
        by_name = isinstance(reference, str) and reference == label
        use = settings.use if by_name and settings.use is not None else reference
        built = not isinstance(use, str | type)
        options = {} if built and not by_name else settings.options
        entries.append(SchedulerEntry(name, use, options, settings.outer_loop))
    return entries


def by_scheduler(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    """The scenario with each of its schedulers alone, so that adding one changes no other point."""
    for entry in scheduler_list(scenario):
        settings = SchedulerSettings.model_construct(
            use=entry.reference, options=entry.options, outer_loop=entry.outer_loop
        )
        alone = {"schedulers": [entry.name], "scheduler": {entry.name: settings}}
        yield entry.name, scenario.model_copy(update=alone)


def refuse_stray_tables(scenario: Scenario) -> None:
    """Refuse options under a misspelt name, which would otherwise be silently ignored."""
    known = [*map(plugins.label, scenario.schedulers), *plugins.registered("scheduler")]
    for name, settings in scenario.scheduler.items():
        if name not in known and settings.use is None:
            raise ScenarioError(
                f"[scheduler.{name}] names no scheduler of this run and has no `use` key; "
                + suggest(name, known)
            )
