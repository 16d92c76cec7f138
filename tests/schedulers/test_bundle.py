"""A bundle shows a kernel the same tables, numbers and methods that Python sees."""

import copy
import pickle

import numpy as np
import pytest

from schedulers.bundle import Bundle
from schedulers.jit import entry, filled, record

ROW = record(calls=int, total=float)


class Scale(Bundle):
    offset = 0.0

    def of(self, x):
        return self.factor * x + self.offset


class Shifted(Scale):
    offset = 100.0


class Squared(Scale):
    def of(self, x):
        return self.factor * x * x


class Sums(Bundle):
    pass


@entry
def add_up(sums):
    sums.row.calls += 1
    for i in range(sums.first, sums.values.shape[0]):
        for j in range(sums.values.shape[1]):
            sums.row.total += sums.scale.of(sums.values[i, j, 1])


def new_sums(scale=Scale):
    values = np.arange(24, dtype=np.float32).reshape(4, 3, 2)
    return Sums(row=filled(ROW, ()), first=1, values=values, scale=scale(factor=0.5))


@pytest.mark.parametrize(("scale", "total"), [(Scale, 67.5), (Shifted, 967.5), (Squared, 1132.5)])
def test_a_kernel_calls_the_methods_of_the_class_that_it_is_given(scale, total):
    add_up(sums := new_sums(scale))
    assert sums.row.item() == (1, total)
    assert sums.scale.of(sums.values[1:, :, 1]).sum() == total


def test_a_kernel_sees_fields_that_were_replaced():
    sums = new_sums()
    sums.share(values=np.ones((7, 1, 2), np.float32))
    sums.scale.share(factor=2.0)
    add_up(sums)
    assert sums.row["total"] == 12


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda sums: pickle.loads(pickle.dumps(sums))])
def test_a_deep_copy_has_tables_of_its_own(copied):
    sums = new_sums()
    other = copied(sums)
    sums.values[:] = 0
    add_up(other)
    assert (sums.row.item(), other.row.item()) == ((0, 0), (1, 67.5))
