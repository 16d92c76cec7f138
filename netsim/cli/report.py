"""`netsim report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What --out wrote.")],
) -> None:
    """Write the HTML page and the plots of a stored run, estimate or campaign."""
    from netsim.api.reporting import report_on

    print(f"Written; open {report_on(folder.expanduser())}")
