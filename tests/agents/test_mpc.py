import json
import math
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from experiments.optimum import optimum, true_problem
from experiments.scoring import RESULTS, TEST_SEED, read_rows
from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.agents.planning import planner
from rtvcbf_gym.agents.planning.problem import Clusters, Cone, Problem, hill_drift
from rtvcbf_gym.agents.planning.settings import SCHEDULE
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet, violated
from tests.helpers import ROOT

FINE = planner.Effort(intervals=30, rounds=10, settled=1e-4)


def empty_space(dimensions, balls=(), **changes):
    """From rest, 10 m down the axis. A ball is a centre, a velocity, a radius and a growth."""
    fields = [np.array([ball[i] for ball in balls], float) for i in range(4)]
    problem = Problem(
        position=-10.0 * np.eye(dimensions)[0],
        velocity=np.zeros(dimensions),
        drift=hill_drift(0.0, dimensions),
        cone=Cone(np.zeros(dimensions - 1), np.zeros(dimensions - 1), 0.05, 0.2),
        clusters=Clusters(*fields),
        acceleration=0.075,
        arrival_speed=0.05,
        time_left=600.0,
        time_price=0.01,
        fuel_price=4.0,
        intrusion_price=1e3,
        top_speed=1.0,
        braking=1.0,
    )
    return replace(problem, **changes)


def flown(seeds, shield="none", agent_scenario=None, **keywords):
    fleet = started_fleet(seeds, shield=shield, **keywords)
    shown = started_fleet(seeds, scenario=agent_scenario, **keywords) if agent_scenario else fleet
    return fly(fleet, agent_policy(fleet, make_agent("mpc", shown))).columns()


def cost(columns):
    return 0.01 * columns["time"] + 4.0 * columns["delta_v"]


def published_optima(count):
    rows = read_rows(RESULTS / "optimum.csv")[:count]
    return np.array([float(row["flight_cost"]) for row in rows])


@pytest.mark.parametrize("dimensions", [2, 3])
def test_in_empty_space_the_plan_is_burn_coast_burn_at_the_best_speed(dimensions):
    speed = np.linspace(0.05, 0.3, 2001)
    time = 10.0 / speed + (speed**2 + (speed - 0.05) ** 2) / (2 * 0.075 * speed)
    costs = 0.01 * time + 4.0 * (2 * speed - 0.05)
    problem = empty_space(dimensions)
    plan = planner.plan(problem, FINE)
    assert costs.min() <= plan.cost(problem) <= 1.002 * costs.min()
    assert plan.duration == pytest.approx(time[costs.argmin()], rel=0.01)


def test_a_deadline_is_met_and_an_impossible_one_gives_no_plan():
    assert planner.plan(empty_space(2, time_left=50.0), FINE).duration == pytest.approx(50, 1e-4)
    # Full thrust all the way needs 16 s.
    assert planner.plan(empty_space(2, time_left=15.0), FINE) is None


def test_it_takes_the_far_side_of_a_cluster_when_the_near_side_is_shut():
    # The axis passes above the first centre, and the second cluster closes the gap to the wall.
    balls = [([-5, -0.1], [0, 0], 0.4, 0), ([-5, 0.7], [0, 0], 0.45, 0)]
    plan = planner.plan(empty_space(2, balls), FINE)
    assert np.interp(-5.0, *plan.positions.T) == pytest.approx(-0.5, abs=0.01)


def test_in_three_dimensions_the_thrusts_fly_past_eight_moving_spheres():
    rng, n = np.random.default_rng(0), 1.1e-3
    balls = [
        ([x, *rng.uniform(0.04 * x, -0.04 * x, 2)], rng.uniform(-1e-3, 1e-3, 3), -0.04 * x, 3e-4)
        for x in np.linspace(-8.5, -2.5, 8)
    ]
    cone = Cone(np.zeros(2), np.array([-1e-3, 5e-4]), 0.05, 0.2)
    problem = empty_space(3, balls, drift=hill_drift(n, 3), cone=cone)
    plan = planner.plan(problem, planner.Effort(20, 6, 1e-3))

    def motion(_, state, thrust):
        x, _, z, vx, vy, vz = state
        return [
            vx,
            vy,
            vz,
            *(np.array([3 * n * n * x + 2 * n * vy, -2 * n * vx, -n * n * z]) + thrust),
        ]

    times, states = [0.0], [np.append(problem.position, problem.velocity)]
    for end, thrust in zip(plan.times[1:], plan.thrusts, strict=True):
        at = np.linspace(times[-1], end, 20)
        path = solve_ivp(motion, at[[0, -1]], states[-1], t_eval=at, args=(thrust,), rtol=1e-9)
        times, states = [*times, *at], [*states, *path.y.T]
    t, p = np.array(times), np.array(states)[:, :3]
    gaps = [np.linalg.norm(p - c - np.outer(t, v), axis=1) - r - g * t for c, v, r, g in balls]
    assert np.min(gaps) == pytest.approx(0.0, abs=2e-3)  # It grazes, so they were in the way.
    aside = np.linalg.norm(p[:, 1:] - np.outer(t, cone.velocity), axis=1)
    assert (aside <= 0.05 - 0.2 * p[:, 0] + 2e-3).all() and abs(p[-1, 0]) < 1e-3
    assert np.linalg.norm(states[-1][3:]) <= 0.0501
    assert np.linalg.norm(plan.thrusts, axis=1).max() <= 0.07501


def test_the_published_optimum_flown_in_the_simulator_has_its_cost_and_grazes_at_most():
    count, ticks = 6, 0.1 * np.arange(1500)
    fleet = started_fleet(
        range(TEST_SEED, TEST_SEED + count),
        theta=0.0,
        policy_period=0.1,
        terminate_on_violation=False,
    )
    actions = []
    for copy in range(count):
        plan = optimum(true_problem(fleet, copy))
        # Each tick gets the plan's mean thrust, and the last burn goes on until contact.
        times = np.append(plan.times[:-1], plan.duration + 0.1)
        sums = np.cumsum([[0, 0], *(plan.thrusts * np.diff(times)[:, None])], axis=0)
        actions.append([np.diff(np.interp(ticks, times, axis)) / 0.0075 for axis in sums.T])
    steps = iter(np.transpose(actions, (2, 0, 1)))
    columns = fly(fleet, lambda running: next(steps)).columns()
    np.testing.assert_allclose(cost(columns), published_optima(count), rtol=2e-3)
    assert abs(columns["clearance_debris"].min()) < 1e-3 and columns["clearance_los"].min() > -1e-3
    crafts = fleet.simulation.batch.crafts
    assert (crafts["position"][:, 0] == 0.0).all()
    np.testing.assert_allclose(np.linalg.norm(crafts["velocity"], axis=1), 0.05, rtol=0.01)


def test_mpc_ships_with_its_tuned_settings():
    recipe = json.loads((ROOT / "agents/mpc/recipe.json").read_text())["schedule"]
    shipped = {theta: settings._asdict() for theta, settings in SCHEDULE.items()}
    assert shipped == {row["theta"]: row["settings"] for row in recipe}


def test_with_true_thrust_mpc_is_near_the_optimum_and_never_below_it():
    columns = flown(range(TEST_SEED, TEST_SEED + 12), "guarded", theta=0.0)
    ratios = cost(columns) / published_optima(12)
    assert (columns["outcome"] == "docked").all() and ratios.min() > 1.0 and ratios.mean() < 1.15


@pytest.mark.parametrize("shield", ["guarded", "none"])
def test_mpc_docks_with_wrong_thrust_for_less_than_lqr_fast(shield):
    keywords = {"shield": shield, "theta": np.resize([0.5, 0.75, 0.9], 15)}
    columns, fleet = flown(range(15), **keywords), started_fleet(range(15), **keywords)
    fast = fly(fleet, agent_policy(fleet, make_agent("lqr-fast", fleet))).columns()
    assert (columns["outcome"] == "docked").all() and cost(columns).mean() < cost(fast).mean()


@pytest.mark.parametrize(
    "keywords",
    [
        *({"scenario": s} for s in ("paper", "debris-field", "eccentric-orbit", "large-craft")),
        {"scenario": Scenario(cone_half_angle_deg=0.0, port={"half_width": 0.3})},
        {"scenario": Scenario(start={"vx": 0.3, "vy": -0.05})},
        {"scenario": Scenario(horizon=80.0)},
        {"policy_period": 4.0},
    ],
)
def test_mpc_docks_by_itself_in_other_missions(keywords):
    assert (flown(range(2), theta=0.5, **keywords)["outcome"] == "docked").all()


def test_a_dead_zone_does_not_swallow_the_last_braking():
    columns = flown(range(12), theta=np.resize([0.3, 0.5, 0.75], 12), perturbation="deadzone")
    assert (columns["outcome"] == "docked").all()


def test_with_no_way_through_mpc_waits_and_it_goes_on_once_there_is_one():
    plug = {"x": -2.0, "y": 0.0, "radius": 1.0}
    shut = flown([0], scenario=Scenario(debris=[plug], horizon=120.0), theta=0.5)
    assert shut["outcome"] == "timeout" and not violated(shut) and shut["delta_v"] < 0.02
    # The cone is 0.4 m wide each way there, so the cluster covers it for the first 150 s.
    opening = flown([0], scenario=Scenario(debris=[plug | {"vy": 0.003}]), theta=0.5)
    assert opening["outcome"] == "docked" and opening["time"] > 150.0


def test_mpc_reads_neither_the_start_nor_the_clusters_nor_the_anomaly_of_its_scenario():
    other = Scenario(start={"x": -3.0}, orbit={"mean_anomaly_deg": 7.0})
    assert cost(flown([3], theta=0.5)) == cost(flown([3], agent_scenario=other, theta=0.5))


def test_a_copy_flies_and_solves_the_same_alone_as_in_a_batch_where_others_end_first(solves):
    thetas = [0.0, 0.9, 0.5]
    together = flown(range(3), "guarded", theta=thetas)
    count = len(solves)
    alone = [flown([seed], "guarded", theta=theta) for seed, theta in enumerate(thetas)]
    assert cost(together).tolist() == [cost(columns)[0] for columns in alone]
    assert len(solves) == 2 * count


def test_a_frozen_observation_costs_no_solve_even_with_no_route(solves):
    env = gym.make("CubeSatDock-v0", scenario=Scenario(debris=[{"x": -2, "y": 0, "radius": 1}]))
    agent, seen = make_agent("mpc", env), env.reset(seed=0)[0]
    state, count = agent.predict(seen)[1], len(solves)
    for _ in range(20):
        state = agent.predict(seen, state)[1]
    assert len(solves) == count > 0


def test_mpc_docks_when_it_is_given_no_state():
    env = gym.make("CubeSatDock-v0", theta=0.5)
    agent, (seen, _), ended = make_agent("mpc", env), env.reset(seed=1), False
    while not ended:
        seen, _, terminated, truncated, info = env.step(agent.predict(seen)[0])
        ended = terminated or truncated
    assert info["outcome"] == "docked" and info["time"] < 150.0


def test_a_new_episode_clears_the_memory_whether_or_not_it_is_announced():
    env = gym.make("CubeSatDock-v0")
    agent, seen, state = make_agent("mpc", env), env.reset(seed=0)[0], None
    for _ in range(3):
        action, state = agent.predict(seen, state)
        seen = env.step(action)[0]
    fresh = agent.predict(seen)[0]
    assert (agent.predict(seen, state, np.array([True]))[0] == fresh).all()
    assert (agent.predict(seen, state, np.array([False]))[0] != fresh).any()
    seen = env.reset(seed=1)[0]
    assert (agent.predict(seen, state)[0] == agent.predict(seen)[0]).all()


@pytest.mark.parametrize("perturbation", ["gain", "misalignment"])
def test_mpc_finds_a_fixed_thrust_error_from_its_first_burn(perturbation):
    fleet = started_fleet([1], perturbation=perturbation)
    agent, batch = make_agent("mpc", fleet), fleet.simulation.batch
    actions, state = agent.predict(batch.observations)
    fleet.step(actions)
    fit = agent.predict(batch.observations, state)[1][0].fit
    assert fit.sums[0] / fit.weight == pytest.approx(batch.crafts["distortion"][0], rel=0.01)


def test_mpc_finds_how_fast_an_eccentric_orbit_turns():
    fleet, state = started_fleet([0], scenario="eccentric-orbit", theta=0.0), None
    agent, batch = make_agent("mpc", fleet), fleet.simulation.batch
    for _ in range(15):
        actions, state = agent.predict(batch.observations, state)
        fleet.step(actions)
    assert state[0].fit.rate == pytest.approx(batch.crafts["target"]["rate"][0], rel=0.05)


def test_bad_input_to_mpc_is_named():
    env = gym.make("CubeSatDock-v0")
    agent, seen = make_agent("mpc", env), env.reset(seed=0)[0]
    state = agent.predict(seen)[1]
    with pytest.raises(ValueError, match="must be finite"):
        agent.predict(seen * math.nan)
    with pytest.raises(ValueError, match="for 2 observations"):
        agent.predict([seen, seen], state)
    with pytest.raises(ValueError, match="episode_start"):
        agent.predict(seen, state, [True, False])
