import hashlib
import itertools

import numpy as np
import pytest

import netsim
from schedulers.phy.mcs import block_bits, crc_bits, lowest_mcs, mcs_count, modulation_order

# Of Sionna 2.2's calculate_tb_size, as benchmarks/ldpc_block_sizes.py prints them.
SIONNA_DIGESTS = {1: "3472dd56d3c3662a", 2: "7e41fecc7929952c", 3: "b88c626a48cad746"}


@pytest.mark.parametrize("table", SIONNA_DIGESTS)
def test_every_size_equals_sionnas(table):
    grants = itertools.product(range(mcs_count(table)), range(1, 276), range(2, 15))
    sizes = [block_bits(table, mcs, prbs * (12 * symbols - 12)) for mcs, prbs, symbols in grants]
    digest = hashlib.sha256(np.array(sizes, "<i8").tobytes()).hexdigest()
    assert digest[:16] == SIONNA_DIGESTS[table]


@pytest.mark.parametrize(
    ("arguments", "bits"),
    [
        ((0, 1, 2), 24),  # N_info = 0.7, and no block is smaller
        ((5, 20, 7), 272),  # 1440 x 2 x 99/1024 = 278.4, down to 272
        ((9, 10, 14, 1, 0), 2088),  # 156 of 168 REs count: 2068.8, down to 2048, up in the table
        ((8, 100, 14), 5896),  # 5880.5 - 24 rounds to 5888; R < 1/4, so 2 blocks; 5920 - 24
        ((27, 273, 13, 2), 295_176),  # 291,154 - 24 rounds to 294,912; 36 blocks; 295,200 - 24
    ],
)
def test_sizes_worked_by_hand(arguments, bits):
    assert netsim.transport_block_bits(*arguments) == bits


def test_the_tables_end_where_the_standard_says():
    assert [mcs_count(table) for table in (1, 2, 3)] == [29, 28, 29]
    assert [modulation_order(3, mcs) for mcs in (0, 14, 15, 20, 21, 28)] == [2, 2, 4, 4, 6, 6]
    assert modulation_order(2, 27) == 8
    assert (crc_bits(3824), crc_bits(3840)) == (16, 24)
    assert block_bits(3, 0, 0) == block_bits(3, 0, -5) == 0


@pytest.mark.parametrize("table", [1, 2, 3])
def test_lowest_mcs_is_the_first_that_fits(table):
    for res in {0, *np.geomspace(1, 200_000, 400).astype(int).tolist()}:
        sizes = np.array([block_bits(table, mcs, res) for mcs in range(mcs_count(table))])
        for bits in [*sizes, *sizes + 1]:
            fitting = np.flatnonzero(sizes >= bits)
            assert lowest_mcs(table, res, bits) == (fitting[0] if fitting.size else len(sizes) - 1)


def test_numpy_integers_give_a_python_integer():
    bits = netsim.transport_block_bits(np.int8(5), np.uint8(200), np.int64(14))
    assert type(bits) is int
    assert bits == netsim.transport_block_bits(5, 200, 14)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"table": 4}, "table must be an integer from 1 to 3"),
        ({"mcs": 28, "table": 2}, "mcs must be an integer from 0 to 27 in table 2"),
        ({"mcs": -1}, "mcs must"),
        ({"mcs": 2.5}, "mcs must"),
        ({"mcs": True}, "mcs must"),
        ({"prbs": 0}, "prbs must"),
        ({"prbs": 276}, "prbs must"),
        ({"symbols": 15}, "symbols must"),
        ({"symbols": 1}, "overhead_res must .* symbols=1, not 12"),
        ({"overhead_res": -1}, "overhead_res must"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        netsim.transport_block_bits(**{"mcs": 5, "prbs": 20, "symbols": 7} | change)
