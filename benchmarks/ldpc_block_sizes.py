"""Every transport block size of MCS tables 1 to 3, beside Sionna's. Needs Sionna installed."""

import hashlib
import itertools

import numpy as np
import torch
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index

from schedulers.phy.mcs import crc_bits, mcs_count, transport_block_bits

OVERHEADS = (0, 4, 6, 12, 18, 24, 36)
GRANTS = [
    (prbs, symbols, overhead)
    for prbs, symbols, overhead in itertools.product(range(1, 276), range(1, 15), OVERHEADS)
    if overhead < 12 * symbols
]


def sionna_sizes(table: int, mcs: int) -> tuple[np.ndarray, np.ndarray]:
    """The block size and its CRC's length, for each grant."""
    prbs, symbols, overhead = torch.tensor(GRANTS).T
    order, rate = decode_mcs_index(torch.full_like(prbs, mcs), table, is_pusch=False)
    sizes, _, _, crcs, _ = calculate_tb_size(
        order,
        rate,
        num_prbs=prbs,
        num_ofdm_symbols=symbols,
        num_dmrs_per_prb=overhead,
        return_cw_length=False,
    )
    return sizes.numpy(), crcs.numpy()


def main() -> None:
    torch.set_num_threads(1)
    usual = np.array(GRANTS)[:, 2] == 12
    for table in (1, 2, 3):
        differences, digest = 0, hashlib.sha256()
        for mcs in range(mcs_count(table)):
            sizes, crcs = sionna_sizes(table, mcs)
            digest.update(sizes[usual].astype("<i8").tobytes())
            for (prbs, symbols, overhead), size, crc in zip(GRANTS, sizes, crcs, strict=True):
                ours = transport_block_bits(mcs, prbs, symbols, table, overhead)
                if (ours, crc_bits(ours)) != (size, crc):
                    differences += 1
                    print(f"{table=} {mcs=} {prbs=} {symbols=} {overhead=}: {ours}, not {size}")
        print(
            f"Table {table}: {differences} of {mcs_count(table) * len(GRANTS):,} sizes differ. "
            f"The digest of Sionna's at an overhead of 12 is {digest.hexdigest()[:16]}."
        )


if __name__ == "__main__":
    main()
