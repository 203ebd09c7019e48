import json
import math

import gymnasium as gym
import numpy as np
import pytest

from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.agents.planning.problem import Comfort
from rtvcbf_gym.agents.planning.settings import SPATIAL
from rtvcbf_gym.agents.planning.spatial.search import best_way
from rtvcbf_gym.observations.nearest import layout
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet, violated
from tests.agents.test_mpc import empty_space, flown
from tests.helpers import ROOT

FIELD, AT = Scenario.load("field"), layout(3)
LATE = FIELD.replace(navigation=dict(FIELD.navigation) | {"detection_range": 2.0})


def field(seeds, shield="none", scenario=FIELD, theta=0.5, **keywords):
    return flown(seeds, shield, scenario=scenario, theta=theta, **keywords)


def slots(seen):
    """A view, as (observation, slot, value)."""
    return seen[:, AT.craft_fields :].reshape(len(seen), AT.slots, AT.debris_fields)


@pytest.mark.parametrize("angle", [0.3, 2.0, 4.5])
def test_the_search_finds_the_one_gap_in_a_wall_of_spheres(angle):
    # The cone's radius is 1.05 m there. One sphere is on its axis, and five of six round that.
    round_it = angle + np.arange(1, 6) * math.tau / 6
    places = [(0.0, 0.0), *zip(0.75 * np.cos(round_it), 0.75 * np.sin(round_it), strict=True)]
    balls = [([-5.0, y, z], [0, 0, 0], 0.42, 0) for y, z in places]
    way = best_way(empty_space(3, balls, comfort=Comfort(0.2, 0.03)), caution=1.0).positions
    crossing = [np.interp(-5.0, way[:, 0], axis) for axis in way.T[1:]]
    assert math.dist(crossing, [0.75 * math.cos(angle), 0.75 * math.sin(angle)]) < 0.25


def test_the_3d_mpc_ships_with_its_tuned_settings():
    recipe = json.loads((ROOT / "agents/mpc/recipe-field.json").read_text())
    assert SPATIAL._asdict() == recipe["settings"]


def test_under_the_guard_mpc_docks_on_field_for_less_than_lqr_fast():
    columns = field(range(16), "guarded")
    fleet = started_fleet(range(16), scenario=FIELD, shield="guarded", theta=0.5)
    fast = fly(fleet, agent_policy(fleet, make_agent("lqr-fast", fleet))).columns()
    # The guard promises no arrival, and may hold a craft among the clusters.
    assert (columns["outcome"] == "docked").mean() > 0.9 and not violated(columns).any()
    assert np.median(columns["flight_cost"] / fast["flight_cost"]) < 1.0


@pytest.mark.parametrize(
    "keywords",
    [
        {"navigation_error": "hostile", "perturbation": "worst-nearest"},
        {"scenario": LATE},
        {"scenario": LATE, "shield": "guarded"},
        {"scenario": "v-bar"},
        {"scenario": "far-approach", "theta": 0.1, "policy_period": 4.0},
        {"scenario": Scenario(dimensions=3)},  # with no debris, and exact sensors
        {"scenario": Scenario(dimensions=3, cone_half_angle_deg=0.0, port={"half_width": 0.3})},
        {"scenario": Scenario(dimensions=3, start={"vx": 0.3, "vz": -0.05})},
        {"scenario": Scenario(dimensions=3, horizon=80.0)},
        {"scenario": FIELD.replace(debris=2 * FIELD.debris[:6])},  # more than the slots
        {"policy_period": 3.0},
    ],
)
def test_mpc_docks_in_other_3d_missions(keywords):
    assert (field(range(2), **keywords)["outcome"] == "docked").all()


def test_mpc_flies_a_single_3d_environment():
    env = gym.make("CubeSatDock3DShielded-v0")
    agent, seen, state, ended = make_agent("mpc", env), env.reset(seed=0)[0], None, False
    while not ended:
        chosen, state = agent.predict(seen, state)
        assert chosen in env.action_space
        seen, _, terminated, truncated, info = env.step(chosen)
        ended = terminated or truncated
    assert info["outcome"] == "docked"


def test_a_batch_that_resets_itself_flies_on_with_no_word_of_it():
    envs = gym.make_vec("CubeSatDock3D-v0", 2)
    agent, seen, state, docked = make_agent("mpc", envs), envs.reset(seed=0)[0], None, []
    while len(docked) < 4:
        actions, state = agent.predict(seen, state)
        seen, _, terminated, truncated, info = envs.step(actions)
        docked.extend(info["is_success"][terminated | truncated])
    assert all(docked)


def test_a_3d_copy_flies_the_same_alone_as_in_a_batch():
    thetas = [0.0, 0.5, 0.3]
    together = field(range(3), "guarded", theta=thetas)["return"]
    alone = [field([seed], "guarded", theta=theta)["return"] for seed, theta in enumerate(thetas)]
    assert together.tolist() == np.ravel(alone).tolist()


@pytest.mark.parametrize(
    "scenario",
    [
        FIELD,
        LATE,  # The number of clusters changes in flight, and the empty slots are shuffled too.
        FIELD.replace(
            start={"x": -6.0}, debris=[{"x": -4, "y": y, "radius": 1.8} for y in (-0.2, 0, 0.3)]
        ),
    ],
    ids=["field", "late", "shut"],
)
def test_the_order_of_the_clusters_changes_no_action(scenario):
    fleet, rng = started_fleet(range(2), scenario=scenario, theta=0.5), np.random.default_rng(0)
    agent, states = make_agent("mpc", fleet), [None, None]
    for _ in range(120):
        seen = fleet.simulation.batch.observations.copy()
        actions, states[0] = agent.predict(seen, states[0])
        slots(seen)[:] = slots(seen)[:, rng.permutation(AT.slots)]
        shuffled, states[1] = agent.predict(seen, states[1])
        assert actions.tolist() == shuffled.tolist()
        fleet.step(actions)


def test_clusters_that_are_out_of_the_way_change_nothing_however_many():
    ahead, behind = {"x": -5.0, "y": 0.1, "radius": 0.5}, {"x": -14.0, "y": 0.0, "radius": 0.3}
    costs = [
        field([0], scenario=Scenario(dimensions=3, debris=debris), perturbation="none")["return"]
        for debris in ([ahead], [behind, ahead], [*7 * [behind], ahead], [behind])
    ]
    assert costs[0] == costs[1] == costs[2] != costs[3]


def test_mpc_reads_neither_the_start_nor_the_clusters_of_its_3d_scenario():
    other = FIELD.replace(start={"x": -3.0}, debris=[], orbit={"mean_anomaly_deg": 7.0})
    fleet = started_fleet([3], scenario=FIELD, shield="none", theta=0.5)
    agent = make_agent("mpc", started_fleet([0], scenario=other, theta=0.5))
    assert fly(fleet, agent_policy(fleet, agent)).columns()["return"] == field([3])["return"]


def test_the_estimator_is_nearer_the_truth_than_noisy_reports():
    fleet = started_fleet(range(4), scenario=FIELD, theta=0.5, navigation_error="white")
    agent, batch, state, errors = make_agent("mpc", fleet), fleet.simulation.batch, None, []
    for _ in range(80):
        actions, state = agent.predict(batch.observations, state)
        true = batch.crafts["velocity"]
        errors.append([state["velocity"] - true, 0.1 * batch.observations[:, AT.velocity] - true])
        fleet.step(actions)
    tracked, reported = np.linalg.norm(errors[20:], axis=-1).mean(axis=(0, 2))
    assert tracked < 0.6 * reported


def test_held_off_by_the_guard_it_does_not_keep_replanning(solves):
    assert (field(range(4), "guarded", theta=0.9)["outcome"] == "timeout").all()
    assert len(solves) <= 4 * 12


def test_with_no_way_through_it_waits_with_few_plans_and_goes_on_once_there_is_one(solves):
    plug = {"x": -2.0, "y": 0.0, "radius": 1.0}
    shut = field([0], scenario=Scenario(dimensions=3, debris=[plug], horizon=200.0))
    assert shut["outcome"] == "timeout" and not violated(shut) and len(solves) <= 30
    opening = field([0], scenario=Scenario(dimensions=3, debris=[plug | {"vz": 0.003}]))
    assert opening["outcome"] == "docked"


def test_the_3d_memory_is_the_state_alone_and_a_new_episode_clears_it():
    env = gym.make("CubeSatDock3D-v0")
    agent, seen, state = make_agent("mpc", env), env.reset(seed=0)[0], None
    for _ in range(5):
        action, state = agent.predict(seen, state)
        seen = env.step(action)[0]
    kept, fresh, onward = state.tobytes(), agent.predict(seen)[0], agent.predict(seen, state)[0]
    assert (onward != fresh).any() and state.tobytes() == kept
    assert (make_agent("mpc", env).predict(seen, state, [False])[0] == onward).all()
    assert (agent.predict(seen, state, [True])[0] == fresh).all()
    seen = env.reset(seed=1)[0]
    assert (agent.predict(seen, state)[0] == agent.predict(seen)[0]).all()


def test_bad_input_to_the_3d_mpc_is_named():
    env = gym.make("CubeSatDock3D-v0")
    agent, seen = make_agent("mpc", env), env.reset(seed=0)[0]
    state = agent.predict(seen)[1]
    with pytest.raises(ValueError, match="must be finite"):
        agent.predict(seen * math.nan)
    for wrong in (state, (None, None), np.zeros(2)):
        with pytest.raises(ValueError, match="for 2 observations"):
            agent.predict([seen, seen], wrong)
    with pytest.raises(ValueError, match="episode_start"):
        agent.predict(seen, state, [True, False])
