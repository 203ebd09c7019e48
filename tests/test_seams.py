"""A new constraint, or a new observation, is a file of its own and its name in one table."""

import json
import os

import numba
import numpy as np
import pytest

from rtvcbf_gym.observations.table import _by_number
from rtvcbf_gym.support.jit import in_turn, inlined
from tests.helpers import python

CAP = 0.03
SPEED_CAP = f"""
from rtvcbf_gym.constraints.records import HARD_CONTACT, Margin
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import ZERO, dot, load, norm, store, unit

CAP = {CAP}

@inlined
def judge(flight, found, outcome):
    return HARD_CONTACT if norm(flight.path.velocity) > CAP else outcome

def most_rows(world, clusters):
    return 1

@inlined
def write_rows(known, posing, count):
    row, normal = posing.rows[count], -unit(load(known.belief.velocity))
    allowed = posing.alpha * (CAP - known.belief.speed) + dot(normal, posing.drift)
    row.offset = row.plain_offset = known.world.mass * allowed
    store(row.normal, normal)
    return count + 1

@inlined
def tighten(known, leg, margin):
    spare = CAP - leg.speed - max(0.0, leg.speed_change * leg.duration)
    return margin if spare > 0.0 or spare >= margin.metres else Margin(spare, leg.time, ZERO, 0)
"""
FLIGHTS = """
import json, gymnasium as gym, numpy as np, rtvcbf_gym

def flight(shield, alpha):
    env = gym.make("CubeSatDockShielded-v0", scenario="paper", theta=0.3, shield=shield,
                   alpha=alpha, policy_period=0.1)
    env.reset(seed=0)
    infos = [env.step([0.5, 0])[4]]
    while len(infos) < 80 and infos[-1]["outcome"] == "running":
        infos.append(env.step([0.5, 0])[4])
    speed = max(np.linalg.norm(info["state"][2:]) for info in infos)
    statuses = sorted({info.get("shield_status", "") for info in infos})
    return infos[-1]["outcome"], speed, statuses, all(i.get("shield_certified") for i in infos)

cases = ("none", 0.5), ("rtvcbf", 0.5), ("rtvcbf", 100), ("guarded", 100)
print(json.dumps([flight(*case) for case in cases]))
"""
RANGE = """
from rtvcbf_gym.observations.scales import put
from rtvcbf_gym.support.jit import compiled

def size(dimensions):
    return 2

@compiled
def write(known, unit, out):
    put(out, put(out, 0, known.belief.reach / unit.length), known.belief.speed / unit.speed)
"""
SHOWN = """
import json, numpy as np
from rtvcbf_gym.shield.settings import ShieldSettings
from rtvcbf_gym.sim.simulation import Simulation

def shown(**keywords):
    simulation = Simulation(1, "paper", **keywords)
    shield = simulation.add_shield(ShieldSettings("none"))
    simulation.start([0], simulation.draw(np.random.default_rng(0))[None], shield)
    simulation.step(np.array([[0.5, 0.2]]), shield)
    return simulation.batch.vectors[0, :4].tolist(), simulation.batch.observations[0].tolist()

print(json.dumps([shown(observation="polar"), shown()]))
"""


def extend(folder, name, source, entry, with_it):
    """Write a file, import it in the folder's table, and add it there."""
    (folder / f"{name}.py").write_text(source, "utf-8")
    table, start = (folder / "table.py").read_text("utf-8"), f"rtvcbf_gym.{folder.name} import "
    assert table.count(entry) == table.count(start) == 1
    table = table.replace(entry, with_it).replace(start, f"{start}{name}, ")
    (folder / "table.py").write_text(table, "utf-8")


def printed(code, install):
    return json.loads(python(code, cwd=install, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}).stdout)


def test_a_new_constraint_acts_in_the_outcome_the_cone_program_and_the_guard(install):
    folder = install / "rtvcbf_gym/constraints"
    extend(folder, "cap", SPEED_CAP, "module in (", "module in (cap, ")
    # At an alpha of 100 the row acts too late, so only the guard can keep to the cap.
    bare, filtered, late, guarded = printed(FLIGHTS, install)
    for outcome, speed, _, _ in (bare, late):
        assert outcome == "hard_contact" and speed > CAP
    for (outcome, speed, statuses, _), status in ((filtered, "corrected"), (guarded, "guarded")):
        assert outcome == "running" and 0.5 * CAP < speed <= CAP and status in statuses
    assert guarded[-1]


def test_a_new_observation_is_what_a_simulation_shows_when_asked_for_it(install):
    line = '"polar": Observation(polar.size, polar.write), '
    folder = install / "rtvcbf_gym/observations"
    extend(folder, "polar", RANGE, "OBSERVATIONS = {", "OBSERVATIONS = {" + line)
    (state, polar), (same, default) = printed(SHOWN, install)
    assert polar == pytest.approx([np.hypot(*state[:2]) / 10, np.hypot(*state[2:]) / 0.1])
    assert same == state and len(default) == 32 and default[0] == pytest.approx(state[0] / 10)


def test_a_table_of_constraints_compiles_to_a_call_of_each_in_order():
    def appending(digit):
        return inlined(lambda base, shift, so_far: base * so_far + digit + shift)

    all_four = in_turn([appending(digit) for digit in range(4)])
    assert numba.njit(lambda first: all_four(10, 1, first))(9) == 91234


def test_a_table_of_observations_compiles_to_a_call_of_the_chosen_one():
    def writer(place):
        def write(known, unit, out):
            out[place] = known * unit

        return inlined(write)

    observe, out = _by_number([writer(place) for place in range(3)]), np.zeros((3, 3))
    chosen = numba.njit(lambda number, row: observe(number, 2.0, 3.0, row))
    for number, row in enumerate(out):
        chosen(number, row)
    assert out.tolist() == (6 * np.eye(3)).tolist()
