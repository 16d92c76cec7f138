import sys
import types

import pytest

from netsim.campaign.points import count_summary
from netsim.jobs.fingerprint import Needs
from netsim.jobs.job import Job
from netsim.jobs.ledger import InputLedger
from netsim.scenario.arguments import resolve_one

CELL = """
import abc, dataclasses, enum, functools, re
import numba, numpy as np

MARGIN, NAMES, TABLE = 1.5, {"a", "b", "c"}, np.arange(3000.0)

class Mode(enum.Enum):
    FAST = 1

@numba.njit
def compiled(x):
    return x + 10

@functools.cache
def cached(x):
    return cached(x - 1) if x else 20

def closure(k):
    return lambda: k

class Base(abc.ABC):
    def helper(self, default=30):
        return compiled(MARGIN), cached(1), NAMES, TABLE, Mode.FAST

@dataclasses.dataclass
class Mine(Base):
    share: float = 0.5
    rng: object = dataclasses.field(default_factory=lambda: np.random.default_rng(40))
    pattern = re.compile("fifty")

    @property
    def size(self):
        return 60

    def schedule(self, frame):
        return super().helper() > 0

scheduler = Mine(share=0.25)
scheduler.hook, scheduler.me = closure(70), scheduler
"""


@pytest.fixture
def fingerprint(monkeypatch):
    ledger = InputLedger()

    def of(code, file="<cell 1>"):
        main = types.ModuleType("__main__")
        monkeypatch.setitem(sys.modules, "__main__", main)
        exec(compile(code, file, "exec"), vars(main))
        scenario = resolve_one("default", main.scheduler, None, None, None)
        return Needs(Job(count_summary, scenario), ledger).fingerprint

    return of


def test_a_notebook_cell_that_is_run_again_keeps_its_fingerprint(fingerprint):
    assert fingerprint(CELL) == fingerprint(f"# moved down\n\nunused = 1\n{CELL}", "<cell 9>")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.5", "1.6"),
        ('"c"', '"d"'),
        ("np.arange(3000.0)", "np.arange(3000.0) + (np.arange(3000) == 1500)"),
        ("FAST = 1", "FAST = 2"),
        ("+ 10", "+ 11"),
        ("else 20", "else 21"),
        ("=30", "=31"),
        ("(40)", "(41)"),
        ("fifty", "sixty"),
        ("return 60", "return 61"),
        ("(70)", "(71)"),
        ("> 0", "< 0"),
        ("0.25", "0.26"),
    ],
)
def test_any_change_to_an_object_or_its_code_is_noticed(fingerprint, old, new):
    assert fingerprint(CELL) != fingerprint(CELL.replace(old, new))
