"""What can be wrong with a table or a trace."""

import numpy as np

Mask = np.typing.NDArray[np.bool_]


class TableError(ValueError):
    """A file cannot be used. The message gives the place and the fix, but not the file's name."""
