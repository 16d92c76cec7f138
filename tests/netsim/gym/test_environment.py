"""The Gymnasium environment, and a policy as a scheduler."""

import copy
import pickle
import sys
import warnings
from functools import partial

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env

import netsim

ACTIONS = ["scores", "allocation"]
VIDEO = {"name": "video", "snr_db": 10, "traffic": {"kind": "full_buffer"}}
# Packets are given up, overflow and are sent again.
BUSY = {
    "frames": 700,
    "warmup_frames": 20,
    "cell": {"subcarriers": 24, "slot_power_dbm": 20},
    "link": {"max_transmissions": 2},
    "users": [
        {
            "name": "u",
            "count": 3,
            "snr_db": 6,
            "bits": 120,
            "deadline_ms": 1.2,
            "error_target": 0.05,
            "queue_packets": 3,
            "traffic": {"kind": "poisson", "rate_hz": 1500},
        }
    ],
}
RARE = {"kind": "poisson", "rate_hz": 600}
CYCLIC = {"name": "cyclic", "snr_db": 10, "bits": 120, "deadline_ms": 2, "error_target": 0.05}
CYCLIC |= {"grant": "configured", "traffic": {"kind": "periodic", "period_ms": 0.5}}
SHARED = BUSY | {"users": [VIDEO, *BUSY["users"]]}
CELLS = {
    "busy": BUSY,
    "dynamic": SHARED,
    "slice": SHARED | {"broadband": {"sharing": "slice", "slice_share": 0.25}},
    "nr": BUSY
    | {
        "cell": {"subcarriers": 144, "slots_per_frame": 7, "tdd": "DSU"},
        "link": {"code": "nr"},
    },
    "configured": BUSY
    | {
        "cell": {"subcarriers": 144, "slots_per_frame": 7},
        "link": {"code": "nr", "max_transmissions": 2},
        "users": [BUSY["users"][0] | {"snr_db": 0, "traffic": RARE}, CYCLIC],
    },
}


def network(env, seed=0):
    """A policy that heeds every number of an observation."""
    shape = env.action_space.shape + env.observation_space.shape
    weights = np.random.default_rng(seed).normal(size=shape)
    return lambda observation: np.sin(weights @ observation)


def episode(env, policy, seed=1):
    (observation, _), steps, is_over = env.reset(seed=seed), [], False
    while not is_over:
        seen, (observation, reward, ended, is_over, _) = observation, env.step(policy(observation))
        assert not ended
        steps.append((seen, reward))
    return np.array([seen for seen, _ in steps]), np.array([reward for _, reward in steps])


@pytest.mark.parametrize("action", ACTIONS)
def test_gymnasiums_checker_passes_without_a_warning(action):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(netsim.make_env("general-urllc", action=action))


@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("cell", CELLS)
def test_a_policy_gives_the_same_packets_in_the_environment_and_in_a_run(cell, action):
    env, asked = netsim.make_env(CELLS[cell], action=action), []
    policy = network(env)
    observations, _ = episode(env, policy, seed=7)
    scheduler = netsim.as_scheduler(lambda seen: asked.append(seen) or policy(seen), env)
    result = netsim.run(CELLS[cell], scheduler, seed=7)
    pd.testing.assert_frame_equal(env.packets, result.packets)
    assert np.array_equal(asked, observations)
    assert {"delivered", "expired"} <= set(result.packets["outcome"])
    assert all(map(env.observation_space.contains, observations))


def test_frames_with_only_configured_grants_need_no_action():
    env = netsim.make_env(CELLS["configured"], frames=30)
    for seed in range(8):  # some episodes end before such a frame
        observations, _ = episode(env, network(env), seed)
        assert len(observations) < 50 and observations.any(axis=1).all()


def test_a_cell_with_only_configured_grants_is_refused():
    with pytest.raises(netsim.ScenarioError, match="every user has a configured grant"):
        netsim.make_env(CELLS["configured"] | {"users": [CYCLIC]})


@pytest.mark.parametrize("name", ["sca", "max-reliability"])
def test_scores_of_zero_are_the_scheduler_itself_with_a_step_for_each_busy_frame(name):
    env = netsim.make_env("general-urllc", scheduler=name, frames=1500)
    observations, _ = episode(env, lambda seen: np.zeros(4))
    result = netsim.run("general-urllc", name, 1500)
    pd.testing.assert_frame_equal(env.packets, result.packets)
    assert len(observations) == result.manifest["runs"][0]["busy_frames"]


@pytest.mark.parametrize(
    "table", [{"options": {"window_frames": 2}}, {"outer_loop": {"block_error": 0.001}}]
)
def test_the_scheduler_has_the_scenarios_settings(table):
    name = "proportional-fair"
    scenario = BUSY | {"scheduler": {name: table}}
    env, own = netsim.make_env(scenario, scheduler=name), netsim.run(scenario, name).packets
    episode(env, lambda seen: np.zeros(3))
    assert env.packets.equals(own) and not own.equals(netsim.run(BUSY, name).packets)
    assert netsim.run(BUSY, netsim.as_scheduler(lambda seen: np.zeros(3), env)).packets.equals(own)


def test_full_buffers_take_no_row_of_a_policy_from_another_cell():
    env, others = netsim.make_env(BUSY), BUSY["users"][0] | {"name": "other"}
    learned = netsim.as_scheduler(network(env), env)
    first, last = (
        netsim.run(BUSY | {"users": users}, learned, 100).packets.drop(columns="user")
        for users in ([VIDEO, others], [others, VIDEO])
    )
    assert first.equals(last)


def test_a_higher_score_is_served_first():
    env = netsim.make_env(BUSY)
    episode(env, lambda seen: [-1, -1, 1])
    lost = env.packets.query("outcome in ('expired', 'overflow')")["user"].value_counts()
    assert 4 * lost.get("u-3", 0) < min(lost["u-1"], lost["u-2"])


def test_claims_are_the_allocation(one_user, error):
    """The last two slots are too late, and the first two subcarriers are not claimed."""
    env = netsim.make_env(one_user(deadline_ms="4/14", bits=20), action="allocation", frames=3)
    claims = np.full((8, 6), 1 / 96)
    claims[:2] = -1
    episode(env, lambda seen: claims)
    assert env.packets["block_error"].tolist() == pytest.approx([error(5, 24, 20)] * 3, rel=1e-6)


@pytest.mark.parametrize("action", ACTIONS)
def test_every_action_is_legal(action):
    env, rng = netsim.make_env(BUSY, action=action, frames=200), np.random.default_rng(0)
    size = env.action_space.shape
    kinds = [[-1], [0], [1], [-1, 1], [1e-30, 0], [np.inf, -np.inf], np.linspace(-1, 1)]
    observations, rewards = episode(env, lambda _: rng.choice(kinds[rng.integers(7)], size))
    assert np.isfinite(rewards).all() and len(observations) > 150


def test_seeds_repeat_and_episodes_differ():
    env = netsim.make_env(BUSY, frames=50)
    policy = network(env)
    first, second = episode(env, policy, 3), episode(env, policy, None)
    for other in (netsim.make_env(BUSY, frames=50), pickle.loads(pickle.dumps(env))):
        assert all(map(np.array_equal, episode(other, policy, 3), first))
        assert all(map(np.array_equal, episode(other, policy, None), second))
    assert not np.array_equal(first[1], second[1])


@pytest.mark.parametrize("kind", [gymnasium.vector.SyncVectorEnv, gymnasium.vector.AsyncVectorEnv])
def test_vector_environments_are_the_single_ones(kind):
    make = partial(netsim.make_env, BUSY, frames=10)
    singles = [episode(make(), lambda seen: np.zeros(3), seed)[1] for seed in (5, 6)]
    envs = kind([make] * 2)
    envs.reset(seed=5)
    steps = [envs.step(np.zeros((2, 3), np.float32)) for _ in range(70)]
    envs.close()
    for place, rewards in enumerate(singles):
        assert [step[1][place] for step in steps[: len(rewards)]] == rewards.tolist()
        assert sum(step[3][place] for step in steps) == 2  # it went on into further episodes


def test_the_reward_is_the_error_probability_where_no_loss_is_drawn(one_user, error):
    env = netsim.make_env(one_user(bits=115, loss_target=1e-5), scheduler="equal-power", frames=20)
    _, rewards = episode(env, lambda seen: [0])
    assert rewards.tolist() == pytest.approx([-error(10, 48, 115) / 1e-5] * 20, rel=1e-5)
    assert set(env.packets["outcome"]) == {"delivered"}


def test_expected_losses_add_up_to_the_losses():
    scenario = BUSY | {"warmup_frames": 0, "link": {}}
    env = netsim.make_env(scenario, reward=lambda outcome: outcome.expected_losses[1], frames=4000)
    _, rewards = episode(env, network(env))
    outcomes = env.packets.query("user == 'u-2'")["outcome"].value_counts()
    assert outcomes[["expired", "overflow", "undecoded"]].min() > 10
    lost = outcomes[["expired", "overflow", "undecoded"]].sum()
    assert rewards.sum() == pytest.approx(lost, abs=4 * np.sqrt(2 * outcomes["undecoded"]))


def test_an_outcome_has_the_figures_of_a_run():
    scenario, outcomes = SHARED | {"warmup_frames": 0, "link": {}}, []
    env = netsim.make_env(scenario, reward=lambda outcome: outcomes.append(outcome) or 0)
    episode(env, lambda seen: np.zeros(3))
    summary, duration_s = netsim.run(scenario, "sca").summary, 700 * 6 / 14e3
    bits = sum(outcome.broadband_bits for outcome in outcomes)
    assert bits == pytest.approx(summary["goodput_bps"][0] * duration_s)
    assert sum(outcome.power_w for outcome in outcomes) / 700 == pytest.approx(
        summary["power_w"][1:4].to_numpy()
    )
    assert sum(outcome.frames for outcome in outcomes) == 699  # nothing waits at time 0
    errors, sent = (
        np.array([getattr(o, key) for o in outcomes]) for key in ("block_error", "sent_bits")
    )
    assert np.array_equal(errors > 0, sent > 0)
    assert set(env.packets["block_error"].dropna()) <= set(errors.flat)


def test_an_observation_is_what_the_base_station_knows(one_user):
    """The report is backed off by 3 dB from the true 10, and an unseen interferer halves it."""
    scenario = one_user(deadline_ms="12/14")
    scenario["channel"] |= {"knowledge": {"backoff_db": 3}}
    scenario["channel"] |= {"interference": {"inr_db": 10, "load": 0.1}}
    env = netsim.make_env(scenario, action="allocation")
    row = dict(zip(env.features, env.reset(seed=1)[0], strict=True))
    snr = 10**0.7 / 2
    for name in ("snr", "best_snr", "mean_snr", "snr_7"):
        assert row[name] == pytest.approx(10 * np.log10(snr) / 40)
    assert row["load"] == pytest.approx(100 / (100 + 48 * np.log2(1 + snr)))
    assert (row["urgency"], row["window"], row["error_target"]) == pytest.approx((0.5, 1, 0.3))


@pytest.mark.parametrize("action", ACTIONS)
def test_a_policy_passes_the_scheduler_check(action):
    env = netsim.make_env(BUSY, action=action)
    policy = network(env)
    table = netsim.check_scheduler(netsim.as_scheduler(lambda seen: abs(policy(seen)), env))
    assert table["error_ratio"].max() <= 1 + 1e-6 and table["sent_share"].max() == 1


def test_a_policy_gets_an_estimate(one_user, error):
    scenario = one_user(bits=110, error_target=1e-5)
    env = netsim.make_env(scenario, action="allocation")
    scheduler = netsim.as_scheduler(lambda seen: np.ones(48), env)
    assert copy.deepcopy(scheduler).policy is scheduler.policy
    estimate = netsim.estimate_loss(scenario, scheduler, frames=300)
    assert estimate.low < error(10, 48, 110) < estimate.high < 1.6 * estimate.low


def test_a_model_is_asked_for_its_deterministic_action():
    class Model:
        def predict(self, observation, deterministic=False):
            return np.array([-1, 0, 1]) * deterministic, None

    env = netsim.make_env(BUSY)
    episode(env, lambda seen: [-1, 0, 1])
    result = netsim.run(BUSY, netsim.as_scheduler(Model(), gymnasium.Wrapper(env)))
    pd.testing.assert_frame_equal(env.packets, result.packets)


def test_an_episode_may_have_no_packet(one_user):
    env = netsim.make_env(one_user(traffic={"kind": "poisson", "rate_hz": 1e-6}), frames=5)
    observations, rewards = episode(env, lambda seen: [0])
    assert not observations.any() and rewards.tolist() == [0]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0])


@pytest.mark.parametrize("action", [[0, 0], [0, np.nan, 0], "fast", None])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = netsim.make_env(BUSY)
    rewards = episode(env, lambda seen: np.zeros(3))[1]
    env.reset(seed=1)
    with pytest.raises(netsim.PluginError, match="give 3 numbers from -1 to 1"):
        env.step(action)
    assert [env.step(np.zeros(3))[1] for _ in range(9)] == rewards[:9].tolist()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: netsim.make_env(BUSY, action="score"), "did you mean 'scores'"),
        (lambda: netsim.make_env(BUSY, scheduler="edf"), "heeds weights"),
        (lambda: netsim.make_env(BUSY | {"scheduler": {"scaa": {}}}), "did you mean 'sca'"),
        (lambda: netsim.make_env(BUSY, reward=1), "a function of"),
        (
            lambda: episode(netsim.make_env(BUSY, reward=lambda o: o.power_w), lambda _: [0] * 3),
            "return one number",
        ),
        (lambda: netsim.make_env("factory-hall"), "one cell"),
        (lambda: netsim.make_env({"users": [VIDEO]}), "add one with packets"),
        (lambda: netsim.as_scheduler(abs, "default"), "that make_env gave"),
        (lambda: netsim.as_scheduler("model.zip", netsim.make_env(BUSY)), "is no policy"),
        (
            lambda: netsim.as_scheduler(
                abs, gymnasium.wrappers.NormalizeObservation(netsim.make_env(BUSY))
            ),
            "NormalizeObservation changes observations",
        ),
    ],
)
def test_bad_arguments_name_their_fix(call, words):
    with pytest.raises(netsim.NetsimError, match=words):
        call()


def test_a_table_that_puts_another_scheduler_in_the_built_ins_place_is_refused():
    swapped = BUSY | {"scheduler": {"sca": {"use": "max-rate"}}}
    with pytest.raises(netsim.ScenarioError, match=r"\[scheduler.sca\] .* names another scheduler"):
        netsim.make_env(swapped)
    netsim.make_env(swapped, scheduler="max-rate")
    netsim.make_env(swapped, action="allocation")  # which asks no built-in
    netsim.make_env(BUSY | {"scheduler": {"sca": {"use": "sca"}}})


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    with pytest.raises(ImportError, match=r"pip install 'urllc-netsim\[gym\]'") as failure:
        netsim.make_env()
    assert isinstance(failure.value, netsim.NetsimError)


@pytest.mark.parametrize("cell", CELLS)
def test_the_last_observation_is_the_one_that_a_longer_episode_sees_next(cell):
    short, long = (netsim.make_env(CELLS[cell] | {"frames": frames}) for frames in (50, 700))
    policy = network(short)
    (observation, _), _ = short.reset(seed=3), long.reset(seed=3)
    truncated = False
    while not truncated:
        action = policy(observation)
        observation, _, terminated, truncated, _ = short.step(action)
        assert observation.tolist() == long.step(action)[0].tolist()
        assert observation.any()
        assert not terminated
