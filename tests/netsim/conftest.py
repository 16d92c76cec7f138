import sys

import pytest

from netsim.jobs import local, worker


@pytest.fixture(scope="session")
def keep_jobs_here(tmp_path_factory):
    """Has a MonkeyPatch run jobs in this process, one at a time, and gives the list of them."""

    temporary = str(tmp_path_factory.getbasetemp())

    def arrange(patch):
        payloads = []

        def perform(_, payload):
            payloads.append(payload)
            with pytest.MonkeyPatch.context() as modules:  # a worker has none of the user's
                for name, module in list(sys.modules.items()):
                    if temporary in str(vars(module).get("__spec__")):
                        modules.delitem(sys.modules, name)
                return worker._perform(payload.pickled, None)

        def start(self, *arguments):
            worker._recorder_of.cache_clear()
            real_start(self, *arguments)

        real_start = local.Processes.__init__
        patch.setattr(local.Processes, "__init__", start)
        patch.setattr(local.Processes, "perform", perform)
        patch.setattr("netsim.jobs.runner.usable_cores", lambda: 1)
        return payloads

    return arrange


@pytest.fixture
def in_process(monkeypatch, keep_jobs_here):
    """The jobs so far. They run in this process, which saves starting workers."""
    return keep_jobs_here(monkeypatch)
