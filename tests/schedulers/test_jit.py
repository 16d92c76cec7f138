"""Compiling and caching."""

import errno
import runpy

import numpy as np
import pytest
from llvmlite import binding
from numba.core import caching, config

from schedulers import cache

SOURCE = f"""
import numpy as np
from schedulers.jit import entry, vectorised

@vectorised
def total(x):
    result = 0.0
    for value in x:
        result += value
        if value < 0:  # never, but on some processors a short kernel is inlined and leaves no copy
            result = {"np.tan(" * 100}result{")" * 100}
    return result

@entry
def mean(x):
    return total(x) / len(x)
"""


def test_a_kernel_calls_its_own_copy_of_another(tmp_path):
    """Or its result would depend on what else the process has compiled or loaded."""
    # A new file has no cache, and only a kernel that was just compiled shows its code.
    path = tmp_path / "kernels.py"
    path.write_text(SOURCE)
    mean = runpy.run_path(str(path))["mean"]
    assert mean(np.arange(101.0)) == 50
    module = binding.parse_assembly(mean.inspect_llvm(mean.signatures[0]))
    copies = [function for function in module.functions if "5total" in function.name]
    assert {function.linkage.name for function in copies} == {"internal"}


@pytest.mark.parametrize("fault", ["no folder", "full disk"])
def test_kernels_run_where_they_cannot_be_saved(tmp_path, monkeypatch, fault):
    def fill_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if fault == "full disk":
        monkeypatch.setattr(caching.IndexDataCacheFile, "save", fill_disk)
    else:  # a file in the way stops even the superuser
        (tmp_path / "__pycache__").touch()
        monkeypatch.setattr(config, "CACHE_DIR", "")
        for name in ("HOME", "XDG_CACHE_HOME"):
            monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    cache._warn_once.cache_clear()
    path = tmp_path / "kernels.py"
    path.write_text(SOURCE)
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR") as caught:
        assert runpy.run_path(str(path))["mean"](np.arange(101.0)) == 50
    assert len(caught) == 1
