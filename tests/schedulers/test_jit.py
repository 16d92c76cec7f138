"""A kernel's result must not depend on what else the process has compiled or loaded."""

import runpy

import numpy as np
from llvmlite import binding

SOURCE = """
from schedulers.jit import entry, vectorised

@vectorised
def total(x):
    result = 0.0
    for value in x:
        result += value
    return result

@entry
def mean(x):
    return total(x) / len(x)
"""


def test_a_kernel_calls_its_own_copy_of_another(tmp_path):
    # A new file has no cache, and only a kernel that was just compiled shows its code.
    path = tmp_path / "kernels.py"
    path.write_text(SOURCE)
    mean = runpy.run_path(str(path))["mean"]
    assert mean(np.arange(101.0)) == 50
    module = binding.parse_assembly(mean.inspect_llvm(mean.signatures[0]))
    copies = [function for function in module.functions if "5total" in function.name]
    assert {function.linkage.name for function in copies} == {"internal"}
