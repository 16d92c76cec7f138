"""A job, and the two ways it can end."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from netsim.jobs.reads import Reads
from netsim.scenario.schema import Scenario
from netsim.streams import stream_key


class Job(NamedTuple):
    """`function(scenario)`, whose table must depend on nothing else.

    Further arguments go in with `functools.partial`.
    """

    function: Callable[[Scenario], pd.DataFrame]
    scenario: Scenario


class Failure(NamedTuple):
    message: str


Outcome = pd.DataFrame | Failure


class Reply(NamedTuple):
    """What a worker sends back for a job."""

    outcome: Outcome
    warnings: list[str]
    reads: Reads


def failed(message: str) -> Reply:
    return Reply(Failure(message), [], {})


def replication_seed(seed: int, index: int) -> int:
    """The first replication has the plain run's seed, and the others have hashes of it.

    So campaigns with seeds 1 and 2 share no run. A hash is short enough for a spreadsheet to keep.
    """
    return seed if index == 0 else int(stream_key(seed, "replication", str(index))) >> 16
