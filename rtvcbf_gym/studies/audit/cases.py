"""One episode in full, so that it can be saved, flown again and checked independently."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.scenario.model import Scenario, plain_settings
from rtvcbf_gym.sim.episode import START, cluster_place, mean_anomaly_place
from rtvcbf_gym.studies.audit.inertial import fired, fly_inertial
from rtvcbf_gym.studies.common.depth import fly_on
from rtvcbf_gym.studies.common.rollout import Columns, Setup, fly
from rtvcbf_gym.support.checks import InputError, check_array
from rtvcbf_gym.support.files import format_header, read_versioned, write_json

FORMAT_VERSION = 3
SUBSTEPS = 10


@dataclass(frozen=True)
class Case:
    setup: Setup
    policy: str  # where the actions came from
    values: Any
    actions: Any  # a row a step. If the episode outlasts them, the craft coasts.
    flies_on: bool = False  # whether the actions go on past a violation, and so give its depth

    def policy_function(self) -> Callable[[Any], Any]:
        rows, coast = iter(self.actions), np.zeros(self.setup.scenario.dimensions)
        return lambda _: next(rows, coast)[None]

    def replay(self) -> Columns:
        fleet, policy = self.setup.start(self.values[None]), self.policy_function()
        return fly_on(fleet, policy) if self.flies_on else fly(fleet, policy).columns()

    def save(self, path: Path) -> None:
        setup = plain_settings(self.setup)
        episode = {"values": self.values.tolist(), "actions": self.actions.tolist()}
        origin = {"policy": self.policy, "flies_on": self.flies_on}
        header = format_header("case", FORMAT_VERSION)
        write_json(path, header | {"setup": setup} | origin | episode)


def load_case(path: Path) -> Case:
    """Before version 3 there was no error of navigation, so the default kind serves."""
    data = read_versioned(path, "case", FORMAT_VERSION)
    try:
        setup = Setup(**data["setup"] | {"scenario": Scenario(**data["setup"]["scenario"])})
        shape = (len(data["actions"]), setup.scenario.dimensions)
        actions = check_array(data["actions"], shape, "actions")
        flies_on = data["format_version"] > 1 and bool(data["flies_on"])
        case = Case(setup, str(data["policy"]), np.array(data["values"], float), actions, flies_on)
        setup.start(case.values[None])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
    return case


class _Trace(NamedTuple):
    """An episode with a row for each tick."""

    commands: Any  # the shield's
    forces: Any  # all that acted on the craft, but gravity
    positions: Any  # after the tick
    end: float


def recheck(cases: Sequence[Case]) -> dict[str, float]:
    """Fly the forces of these episodes of one scenario again in an inertial frame.

    Returns the least clearance seen there, the largest gap to the simulation's positions, and the
    most by which a force lay outside what the shield's commands and the scenario's bounds allow.
    """
    scenario, values = cases[0].setup.scenario, np.array([case.values for case in cases])
    n, traces = scenario.dimensions, [_trace(case) for case in cases]
    forces, positions = np.zeros((2, max(len(trace.forces) for trace in traces), len(cases), n))
    for i, trace in enumerate(traces):
        ticks = slice(len(trace.forces))
        forces[ticks, i], positions[ticks, i] = trace.forces, trace.positions
    anomalies, starts = values[:, mean_anomaly_place(n)], values[:, START : START + 2 * n]
    flight = fly_inertial(scenario, anomalies, starts, forces, SUBSTEPS)
    times, paths, velocities = map(np.array, zip(*flight, strict=True))

    least, gap = math.inf, 0.0
    for i, trace in enumerate(traces):
        path = paths[times <= trace.end + 1e-9, i]
        clusters = values[i, cluster_place(n, 0) :].reshape(-1, 2 * n + 2)
        least = min(least, _least_clearance(scenario, clusters, times[: len(path), None], path))
        if len(path) < len(times):  # A contact comes between two samples.
            after = len(path)
            early, velocity = times[after] - trace.end, velocities[after, i]
            acceleration = (velocity - velocities[max(after - 1, 0), i]) * (SUBSTEPS / TICK)
            last = paths[after, i] - early * (velocity - 0.5 * early * acceleration)
            end = np.array([[trace.end]])
            least = min(least, _least_clearance(scenario, clusters, end, last[None]))
        at_ticks = path[SUBSTEPS - 1 :: SUBSTEPS]
        gap = max(gap, _norm(at_ticks - positions[: len(at_ticks), i]).max(initial=0.0))
    return {
        "episodes": len(cases),
        "least_clearance": float(least),
        "largest_gap": float(gap),
        "unexplained_force": max(map(_unexplained_force, cases, traces)),
    }


def _least_clearance(scenario: Scenario, clusters: Any, time: Any, path: Any) -> float:
    n, port, gamma = scenario.dimensions, scenario.port, math.radians(scenario.cone_half_angle_deg)
    axis = ((port.y, port.z) + time * (port.vy, port.vz))[:, : n - 1]
    cone = port.half_width - math.tan(gamma) * path[:, 0] - _norm(path[:, 1:] - axis)
    clearances = [cone * math.cos(gamma)]
    for row in clusters:
        centre, radius = row[:n] + time * row[n : 2 * n], row[-2] + time[:, 0] * row[-1]
        clearances.append(_norm(path - centre) - radius)
    return float(np.min(clearances, initial=math.inf))


def _unexplained_force(case: Case, trace: _Trace) -> float:
    scenario = case.setup.scenario
    pulses = fired(scenario, trace.commands)
    allowed = case.setup.theta * _norm(pulses) + scenario.mass * scenario.disturbance
    return float((_norm(trace.forces - pulses) - allowed).max(initial=0.0))


def _norm(rows: Any) -> Any:
    return np.linalg.norm(rows, axis=-1)


def _trace(case: Case) -> _Trace:
    fleet = replace(case.setup, policy_period=TICK).start(case.values[None])
    crafts, ticks, rows = fleet.simulation.batch.crafts, fleet.simulation.batch.ticks, []
    for action in np.repeat(case.actions, round(case.setup.policy_period / TICK), axis=0):
        terminated, truncated = fleet.step(action[None])
        rows.append(np.array([ticks["u"][0], crafts["force"][0], crafts["position"][0]]))
        if terminated[0] or truncated[0]:
            break
    commands, forces, positions = np.array(rows)[..., : fleet.scenario.dimensions].swapaxes(0, 1)
    return _Trace(commands, forces, positions, float(crafts["time"][0]))
