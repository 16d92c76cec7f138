"""Grant units and the NR code in the engine, on a grid that the test fills itself."""

import numpy as np
import pytest

import netsim

ORDERS = {3: [2] * 15 + [4] * 6 + [6] * 8, 2: [2] * 5 + [4] * 6 + [6] * 9 + [8] * 8}


@pytest.fixture
def nr_cell(one_user):
    """Four resource blocks by seven symbols, of which six carry data: 288 REs."""

    def build(link=None, **user):
        link = {"code": "nr", "grant_shapes": "free"} | (link or {})
        return one_user(48, 7, link=link, **user) | {"control": {"model": "ideal"}}

    return build


def ldpc_error(snr, mcs, table=3):
    bits = netsim.transport_block_bits(mcs, 4, 7, table)
    return netsim.ldpc_block_error(snr, bits + 16, ORDERS[table][mcs])


@pytest.mark.parametrize("chase", [False, True])
def test_an_element_of_the_ideal_code_counts_as_all_its_res(one_user, even_power, error, chase):
    link = {"decode": "end_of_block", "max_transmissions": 2, "combining": "chase"} if chase else {}
    traffic = {"kind": "periodic", "period_ms": 3}
    scenario = one_user(48, link=link, snr_db=0, bits=440 if chase else 260, traffic=traffic)
    scenario["users"][0]["deadline_ms"] = 2
    overrides = {"cell.grant_subcarriers": 12}
    packets = netsim.run(scenario, even_power(), 7, overrides=overrides).packets
    expected = error(2.0, 288, 440) if chase else error(1.0, 288, 260)
    assert packets["block_error"][0] == pytest.approx(expected)
    assert packets["sinr_db"][0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("table", "mcs", "snr_db"), [(3, 4, -6), (3, 17, 7.5), (2, 22, 22)])
def test_a_block_takes_the_lowest_mcs_that_holds_it(nr_cell, even_power, table, mcs, snr_db):
    size = netsim.transport_block_bits(mcs, 4, 7, table)
    for bits, expected in [(size - 1, mcs), (size, mcs), (size + 1, mcs + 1)]:
        scenario = nr_cell({"mcs_table": table}, snr_db=snr_db, bits=bits)
        packet = netsim.run(scenario, even_power(), 1).packets.iloc[0]
        assert packet["mcs"] == expected
        snr = np.full(288, 10 ** (snr_db / 10))
        assert packet["block_error"] == pytest.approx(ldpc_error(snr, expected, table))


def test_blocks_fail_as_often_as_the_model_says_and_decode_at_their_end(
    nr_cell, even_power, assert_share
):
    bits = netsim.transport_block_bits(9, 4, 7)
    packets = netsim.run(nr_cell(snr_db=-2.5, bits=bits), even_power(), 3000).packets
    expected = ldpc_error(np.full(288, 10**-0.25), 9)
    assert 0.02 < expected < 0.7
    assert_share(packets["outcome"] != "delivered", expected)
    assert np.allclose(packets["latency_s"].dropna(), 0.5e-3)


def test_each_re_counts_with_its_own_snr(nr_cell, even_power, tmp_path):
    powers = np.tile([0.2, 1.8], 24)  # within every resource block
    np.save(tmp_path / "h.npy", powers[None])
    scenario = nr_cell(snr_db=3, bits=netsim.transport_block_bits(12, 4, 7))
    scenario["channel"] = {"fading": "replay", "file": str(tmp_path / "h.npy"), "values": "power"}
    packets = netsim.run(scenario, even_power(), 1).packets
    expected = ldpc_error(np.repeat(powers, 6) * 10**0.3, 12)
    assert packets["block_error"][0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("combining", ["incremental", "chase"])
def test_a_retransmission_adds_coded_bits_or_snr(nr_cell, even_power, combining):
    link = {"max_transmissions": 2, "combining": combining}
    bits = netsim.transport_block_bits(17, 4, 7)
    traffic = {"kind": "periodic", "period_ms": 5}
    scenario = nr_cell(link, snr_db=3.5, bits=bits, deadline_ms=1, traffic=traffic)
    packet = netsim.run(scenario, even_power(), 3).packets.iloc[0]
    snr = np.full(288, 10**0.35)
    assert packet["transmissions"] == 2
    if combining == "chase":
        assert packet["block_error"] == pytest.approx(ldpc_error(2 * snr, 17))
    else:  # it may change to a better modulation, and no worse
        assert packet["block_error"] <= ldpc_error(np.tile(snr, 2), 17) * (1 + 1e-6)
        assert packet["block_error"] > ldpc_error(np.tile(snr, 2) * 1.25, 17)


def test_a_long_weak_first_try_does_a_short_chase_repeat_no_harm(nr_cell):
    class WeakThenShort:
        def schedule(self, frame):
            owner = np.zeros((4, 6), int)
            owner[:, 2:] = -frame.transmissions[0]
            snr = 10**0.9 if frame.transmissions[0] else 1e-6
            return netsim.Allocation(owner, (owner == 0) * snr / frame.gains[0, 0], frame.bits)

    bits, link = netsim.transport_block_bits(17, 4, 3), {"max_transmissions": 2}
    traffic = {"kind": "periodic", "period_ms": 5}
    scenario = nr_cell(link | {"combining": "chase"}, bits=bits, deadline_ms=1, traffic=traffic)
    overrides = {"users.snr_db": 20}
    packet = netsim.run(scenario, WeakThenShort(), 3, overrides=overrides).packets.iloc[0]
    padded = netsim.transport_block_bits(int(packet["mcs"]), 4, 7)
    alone = netsim.ldpc_block_error(np.full(96, 10**0.9), padded + 16, 4)
    assert packet["block_error"] == pytest.approx(alone, rel=1e-3)


@pytest.mark.parametrize("scheduler", [None, "sca", "edf", "max-reliability"])
def test_a_packet_that_no_mcs_can_carry_is_segmented(nr_cell, even_power, scheduler):
    largest = netsim.transport_block_bits(28, 4, 7)
    traffic = {"kind": "periodic", "period_ms": 10}
    for bits, frames in [(largest, 1), (largest + 1, 2), (3 * largest, 3)]:
        scenario = nr_cell(snr_db=45, bits=bits, deadline_ms=frames / 2, traffic=traffic)
        packet = netsim.run(scenario, scheduler or even_power(), 5).packets.iloc[0]
        assert (packet["outcome"], packet["transmissions"]) == ("delivered", frames)


def test_best_effort_fills_the_highest_mcs_that_meets_the_target(nr_cell, even_power):
    packets = netsim.run(nr_cell({"surplus": "best_effort"}, bits=8), even_power(), 1).packets
    meeting = [mcs for mcs in range(29) if ldpc_error(np.full(288, 10.0), mcs) <= 1e-3]
    assert packets["mcs"][0] == meeting[-1]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"cell.subcarriers": 64}, "subcarriers = 64.*grant_subcarriers = 12.*60 or 72"),
        ({"cell.control_subcarriers": 6}, "control_subcarriers.*grant_subcarriers"),
        ({"cell.tdd": "DDDSU", "cell.slots_per_frame": 6}, "tdd.*slots_per_frame"),
        ({"cell.tdd": "DDX"}, "cell.tdd.*D, S and U"),
        ({"cell.tdd": "UU"}, "cell.tdd.*no downlink"),
        ({"cell.tdd": "SU", "cell.special_symbols": 1}, "special_symbols.*reference_slots"),
        ({"cell.tdd": "DS", "link.max_transmissions": 2}, "cell.tdd.*max_transmissions"),
        ({"cell.special_symbols": 6}, "special_symbols.*tdd"),
        ({"cell.tdd": "S", "cell.special_uplink_symbols": 5}, "special_symbols.*special_uplink"),
        ({"cell.reference_slots": 7}, "reference_slots.*slots_per_frame"),
        ({"users.max_slots": 1}, "max_slots.*reference_slots"),
        ({"users.deadline_ms": 0.1}, "deadline_ms.*reference_slots"),
        ({"link.decode": "per_slot"}, "code.*decode"),
        ({"link.max_bits_per_re": 6}, "mcs_table.*max_bits_per_re"),
        ({"link.code": "ideal", "link.mcs_table": 1}, "mcs_table.*code"),
        ({"link.mcs_table": 4}, "link.mcs_table"),
        ({"link.capability": 2, "cell.spacing_khz": 120}, "capability.*spacing_khz"),
        ({"channel.knowledge.subband_subcarriers": 18}, "subband_subcarriers.*grant_subcarriers"),
    ],
)
def test_a_bad_combination_names_its_keys(nr_cell, overrides, words):
    with pytest.raises(netsim.ScenarioError, match=words):
        netsim.run(nr_cell(), "sca", 1, overrides=overrides)


def test_a_run_repeats_from_its_manifest_and_its_audit_knows_the_code(nr_cell, tmp_path):
    first = netsim.run(nr_cell(fading="rayleigh"), "sca", 20, out=tmp_path / "out", audit=2)
    assert first.packets.equals(netsim.run(tmp_path / "out").packets)
    audit = first.tables["audit"]
    sizes = {netsim.transport_block_bits(mcs, 4, 7) for mcs in range(29)}
    assert set(audit["status"]) == {"served"}
    assert (audit["achieved_bits"] <= max(sizes)).all() and (audit["gap"] > 0.1).all()
