"""An estimate's replications: one in this process, or many as jobs."""

from netsim.errors import NetsimError
from netsim.jobs.job import Failure, Job, replication_seed
from netsim.jobs.runner import Runner
from netsim.rare.branches import replicate
from netsim.rare.summary import pooled
from netsim.scenario.schema import Scenario
from netsim.storage.campaign import Store
from netsim.storage.estimate import EstimateData


def estimate_here(scenario: Scenario, adaptive: bool, progress: bool = False) -> EstimateData:
    return pooled(scenario, [replicate(scenario, progress)])


def estimate_on(
    runner: Runner, scenario: Scenario, adaptive: bool, replications: int, store: Store | None
) -> EstimateData:
    seeds = [replication_seed(scenario.seed, index) for index in range(replications)]
    jobs = [Job(replicate, scenario.model_copy(update={"seed": seed})) for seed in seeds]
    fingerprints, done = runner.add(jobs), []
    runner.run(store)
    for seed, fingerprint in zip(seeds, fingerprints, strict=True):
        outcome = runner.outcomes[fingerprint]
        if isinstance(outcome, Failure):  # pooling the rest would hide what made it fail
            raise NetsimError(f"the replication with seed {seed} failed: {outcome.message}")
        done.append(outcome)
    return pooled(scenario, done)
