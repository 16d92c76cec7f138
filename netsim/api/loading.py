"""`load` and `load_campaign`."""

from pathlib import Path

import pandas as pd

from netsim.api.results import Result
from netsim.storage.campaign import Store
from netsim.storage.coverage import read_coverage
from netsim.storage.estimates import ESTIMATE_KINDS, read_summary
from netsim.storage.files import Folder, reading
from netsim.storage.manifest import READ_ERRORS
from netsim.storage.points import read_points
from netsim.storage.run import read_run


def load(folder: Folder) -> Result:
    """Read back what a run wrote to its `out` folder. Packets are read when first asked for."""
    return Result(*read_run(Path(folder).expanduser().absolute()))


def load_campaign(folder: Folder) -> pd.DataFrame:
    """A sweep's or search's table so far, an estimate's summary, or the users of a coverage."""
    store = Store(Path(folder).expanduser().absolute())
    manifest = store.read_manifest()
    with reading(store.folder, *READ_ERRORS):
        if manifest["kind"] in ESTIMATE_KINDS:
            return read_summary(store.folder)
        if manifest["kind"] == "coverage":
            return read_coverage(store.folder).users
        return read_points(store, manifest)
