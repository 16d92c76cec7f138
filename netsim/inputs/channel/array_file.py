"""One numeric array from a .npy, .npz or .mat file, told apart by content. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from netsim.errors import ScenarioError, suggest

MAX_VALUES = 50_000_000
_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_HDF5 = b"\x89HDF"


def read_array(file: Path, variable: str | None) -> NDArray[Any]:
    """The array named `variable`, which may be None if the file holds only one."""
    try:
        with file.open("rb") as stream:
            return _read(file, stream, variable)
    except ScenarioError:
        raise
    except Exception as error:  # the readers of these formats raise a dozen kinds
        raise ScenarioError(f"it cannot be read ({error}); save or copy it again") from error


def _read(file: Path, stream: IO[bytes], variable: str | None) -> NDArray[Any]:
    head = stream.read(516)
    stream.seek(0)
    if head.startswith(npy.MAGIC_PREFIX):
        if variable is not None:
            raise ScenarioError("a .npy file has no named variables; remove channel.variable")
        return _read_npy(stream)
    if head.startswith(b"PK"):
        return _read_npz(stream, variable)
    if head.startswith((_HDF5, b"MATLAB 7.3")) or head[512:] == _HDF5:
        raise ScenarioError(
            "HDF5 and MATLAB v7.3 files cannot be read; save it with save(file, name, '-v7') "
            "or numpy.save"
        )
    is_matlab_v4 = file.suffix.lower() == ".mat" and 0 in head[:4]  # it has no signature
    if head.startswith(b"MATLAB") or is_matlab_v4:
        return _read_mat(file, variable)
    raise ScenarioError(
        "it is not a .npy, .npz or binary .mat file; save it with numpy.save or "
        "save(file, name, '-v7')"
    )


def _read_npy(stream: IO[bytes]) -> NDArray[Any]:
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    _check(shape, str(dtype), dtype.kind in "iufc")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _read_npz(stream: IO[bytes], variable: str | None) -> NDArray[Any]:
    with zipfile.ZipFile(stream) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        with archive.open(_choose(names, variable) + ".npy") as member:
            return _read_npy(member)


def _read_mat(file: Path, variable: str | None) -> NDArray[Any]:
    from scipy.io import loadmat, whosmat

    listed = {name: (shape, kind) for name, shape, kind in whosmat(file)}
    name = _choose(listed, variable)
    shape, kind = listed[name]
    _check(shape, kind, kind.startswith(_MATLAB_NUMBERS))
    return np.asarray(loadmat(file, variable_names=[name])[name])


def _choose(names: Collection[str], variable: str | None) -> str:
    if not names:
        raise ScenarioError("it holds no array; save it again")
    if variable is None:
        if len(names) > 1:
            raise ScenarioError(f"it holds {', '.join(names)}; set channel.variable to one of them")
        return next(iter(names))
    if variable in names:
        return variable
    alike = [name for name in names if name.lower() == variable.lower()]
    if len(alike) != 1:
        raise ScenarioError(f"it has no variable '{variable}'; {suggest(variable, names)}")
    return alike[0]


def _check(shape: tuple[int, ...], kind: str, is_numeric: bool) -> None:
    if not is_numeric:
        raise ScenarioError(f"it holds {kind} data; save the channel as a plain array of numbers")
    if not 0 < math.prod(shape) <= MAX_VALUES:
        raise ScenarioError(
            f"its array of shape {shape} must hold from 1 to {MAX_VALUES:,} values; "
            "save the snapshots and subcarriers that you need"
        )
