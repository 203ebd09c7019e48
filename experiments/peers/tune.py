"""Tunes every shield for the same score, on the tuning seeds.

The score is the good pilot's mean return, less a point for each 1% of hostile episodes with harm.
Our shields have one setting, alpha. The two packages pose the same quadratic program, so they share
one search, of as many tries as our baselines get. It calls CBFpy's filter on a whole batch at once.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from experiments.peers.problem import Peer
from experiments.peers.tasks import OURS, PILOT, SCENARIOS, THETAS, recipe, recipe_file
from experiments.peers.with_cbfpy import safety_filter
from experiments.scoring import TUNING_SEED
from experiments.strategy import search
from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.agents.base import into_unit_ball
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.studies.audit import hostile
from rtvcbf_gym.studies.common.rollout import Columns, agent_policy, fly, started_fleet, violated
from rtvcbf_gym.support.files import write_json

ALPHAS = (0.008, 0.012, 0.02, 0.03, 0.05, 0.08, 0.12, 0.2, 0.5, 1.0, 2.0)
MOST_HELD = 0.1  # of the good pilot's flights, until the time runs out
BATCHES = 20  # for each alpha: each thrust error with each sensor error
START = {  # each setting, and the first spread of its logarithm
    "first_rate": (0.2, 0.6),
    "second_rate": (1.5, 0.7),
    "speed_rate": (1.5, 0.7),
    "debris_margin": (0.04, 0.7),
    "cone_margin": (0.008, 0.6),
    "margin_per_metre": (0.008, 0.7),
    "speed_margin": (0.07, 0.6),
    "caution": (0.5, 0.6),
    "margin_growth": (2.0, 0.6),
}
EACH, GOOD, HARM_WEIGHT = 4, 12, 100.0  # episodes of each hostile policy, and of the good pilot
HOSTILE_SECONDS, TICKS_A_STEP = 200.0, 10
Flight = Callable[[Scenario, range, dict[str, Any], Callable[[Fleet], Any]], Columns]


def score(scenario: Scenario, flight: Flight, batch: int) -> float:
    """Each batch has its own seeds, and the next kinds of error."""
    names, first = hostile.policies(scenario.dimensions, True), TUNING_SEED + 1000 * batch

    def attack(fleet: Fleet) -> Any:
        rng = np.random.default_rng(first)
        policy = hostile.Hostile(fleet, [hostile.PolicyGroup(name, EACH, rng) for name in names])
        policy.aim.period = 1.0  # It decides once a second, however the fleet is stepped.
        return policy

    errors = {
        "perturbation": hostile.PERTURBATIONS[batch % len(hostile.PERTURBATIONS)],
        "navigation_error": hostile.NAVIGATION_ERRORS[batch % len(hostile.NAVIGATION_ERRORS)],
    }
    seeds = range(first, first + EACH * len(names))
    attacked = flight(scenario.replace(horizon=HOSTILE_SECONDS), seeds, errors, attack)
    harm = violated(attacked) | (attacked["outcome"] == "hard_contact")
    good = flight(scenario, seeds[:GOOD], {}, lambda f: agent_policy(f, make_agent(PILOT, f)))
    return float(good["return"].mean() - HARM_WEIGHT * harm.mean())


def under_ours(shield: str, alpha: float) -> Flight:
    def flight(scenario: Scenario, seeds: range, errors: dict[str, Any], pilot: Any) -> Columns:
        thetas = np.resize(THETAS, len(seeds))
        fleet = started_fleet(
            seeds, scenario=scenario, theta=thetas, shield=shield, alpha=alpha, **errors
        )
        return fly(fleet, pilot(fleet)).columns()

    return flight


def under_peer(solve: Any, settings: dict[str, float]) -> Flight:
    """The fleet has no shield, and is stepped a tick at a time with the filter's forces."""

    def flight(scenario: Scenario, seeds: range, errors: dict[str, Any], pilot: Any) -> Columns:
        thetas, n, ticks = np.resize(THETAS, len(seeds)), scenario.dimensions, 0
        fleet = started_fleet(
            seeds, scenario=scenario, theta=thetas, policy_period=scenario.tick, **errors
        )
        batch, policy, wanted = fleet.simulation.batch, pilot(fleet), None
        own = np.array([Peer(scenario, theta, settings).settings for theta in thetas])
        tracks = batch.tracks

        def filtered(running: Any) -> Any:
            nonlocal wanted, ticks
            if ticks % TICKS_A_STEP == 0:
                wanted = into_unit_ball(np.asarray(policy(running), float))
            ticks += 1
            sizes = np.stack([tracks["radius"], tracks["growth"]], axis=-1)
            rows = np.dstack([tracks["position"][..., :n], tracks["velocity"][..., :n], sizes])
            estimate = batch.vectors[:, fleet.simulation.places.estimate]
            z = np.column_stack([estimate, batch.logs["time"], rows.reshape(len(rows), -1), own])
            return np.asarray(solve(z, wanted, own[:, :3]))

        return fly(fleet, filtered).columns()

    return flight


def _tuned_alpha(scenario: Scenario, shield: str) -> dict[str, Any]:
    """Among those that let the good pilot dock: one that holds every craft still does no harm."""
    scores, seeds = {}, range(TUNING_SEED, TUNING_SEED + 100)
    for alpha in ALPHAS:
        flight = under_ours(shield, alpha)
        good = flight(scenario, seeds, {}, lambda f: agent_policy(f, make_agent(PILOT, f)))
        if (good["outcome"] == "timeout").mean() <= MOST_HELD:
            mean = np.mean([score(scenario, flight, batch) for batch in range(BATCHES)])
            scores[alpha] = round(float(mean), 2)
    return {"alpha": max(scores, key=scores.__getitem__), "scores": scores}


def _tuned_peers(scenario: Scenario) -> dict[str, Any]:
    solve = jax.jit(jax.vmap(safety_filter(scenario)))
    return search(START, lambda s, batch: score(scenario, under_peer(solve, s), batch), "settings")


def tune(name: str) -> None:
    """What the scenario's recipe has already is kept."""
    scenario, found = SCENARIOS[name], recipe(name) if recipe_file(name).exists() else {}
    for key in ("peers", *OURS):
        if key not in found:
            found[key] = _tuned_alpha(scenario, key) if key in OURS else _tuned_peers(scenario)
            print(name, key, found[key], flush=True)
            write_json(recipe_file(name), found)
