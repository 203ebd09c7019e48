"""One episode in full, so that it can be saved, flown again and checked independently."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.scenario.model import Scenario, plain_settings
from rtvcbf_gym.sim.episode import START, cluster_place, mean_anomaly_place
from rtvcbf_gym.studies.audit.inertial import fly_inertial
from rtvcbf_gym.studies.common.depth import fly_on
from rtvcbf_gym.studies.common.rollout import Columns, Setup, fly
from rtvcbf_gym.support.checks import InputError, check_array
from rtvcbf_gym.support.files import format_header, read_versioned, write_json

FORMAT_VERSION = 2
SUBSTEPS = 10


@dataclass(frozen=True)
class Case:
    setup: Setup
    policy: str  # where the actions came from
    values: Any
    actions: Any  # (steps, 2). If the episode outlasts them, the craft coasts.
    flies_on: bool = False  # whether the actions go on past a violation, and so give its depth

    def policy_function(self) -> Callable[[Any], Any]:
        rows = iter(self.actions)
        return lambda _: next(rows, np.zeros(2))[None]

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
    data = read_versioned(path, "case", FORMAT_VERSION)
    try:
        setup = Setup(**data["setup"] | {"scenario": Scenario(**data["setup"]["scenario"])})
        actions = check_array(data["actions"], (len(data["actions"]), 2), "actions")
        flies_on = data["format_version"] > 1 and bool(data["flies_on"])
        case = Case(setup, str(data["policy"]), np.array(data["values"], float), actions, flies_on)
        setup.start(case.values[None])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
    return case


def recheck(cases: Sequence[Case]) -> dict[str, float]:
    """Fly the forces of these episodes of one scenario again in an inertial frame.

    Returns the least clearance seen there, and the largest gap to the simulation's positions.
    """
    scenario, values = cases[0].setup.scenario, np.array([case.values for case in cases])
    traces = [_trace(case) for case in cases]
    ticks = np.array([len(trace) for trace, _ in traces])
    ends = np.array([end for _, end in traces])
    forces, positions = np.zeros((2, ticks.max(), len(cases)), complex)
    for i, (trace, _) in enumerate(traces):
        forces[: ticks[i], i], positions[: ticks[i], i] = trace.T

    cx, cy, vx, vy, radius, growth = (
        values[:, cluster_place(2, 0) :].reshape(len(cases), len(scenario.debris), 6).T
    )
    gamma, port = math.radians(scenario.cone_half_angle_deg), scenario.port
    least, gap = math.inf, 0.0
    flight = fly_inertial(
        scenario, values[:, mean_anomaly_place(2)], values[:, START : START + 4], forces, SUBSTEPS
    )
    for step, (t, p, _) in enumerate(flight, start=1):
        live = t <= ends + 1e-9
        cone = port.half_width - math.tan(gamma) * p.real - abs(p.imag - port.y - port.vy * t)
        debris = np.hypot(p.real - cx - vx * t, p.imag - cy - vy * t) - radius - growth * t
        both = np.minimum(cone * math.cos(gamma), debris.min(axis=0, initial=math.inf))
        least = min(least, both[live].min(initial=math.inf))
        if step % SUBSTEPS == 0:
            gap = max(gap, abs(p - positions[step // SUBSTEPS - 1])[live].max(initial=0.0))
    return {"episodes": len(cases), "least_clearance": float(least), "largest_gap": float(gap)}


def _trace(case: Case) -> tuple[Any, float]:
    """The force in each tick and the position after it, and the time at which the episode ends."""
    fleet = replace(case.setup, policy_period=TICK).start(case.values[None])
    crafts, trace = fleet.simulation.batch.crafts, []
    for action in np.repeat(case.actions, round(case.setup.policy_period / TICK), axis=0):
        terminated, truncated = fleet.step(action[None])
        trace.append((crafts["force"][0], crafts["position"][0]))
        if terminated[0] or truncated[0]:
            break
    return np.array(trace), float(crafts["time"][0])
