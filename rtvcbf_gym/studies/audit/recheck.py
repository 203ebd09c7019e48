"""Checks close calls again, with dynamics and geometry that are not the simulation's."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.physics.records import OWN
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.episode import START, cluster_place, mean_anomaly_place
from rtvcbf_gym.studies.audit.cases import Case
from rtvcbf_gym.studies.audit.inertial import fired, fly_inertial

SUBSTEPS = 10
TIME_ROUNDING = 1e-7  # (s) of a sum of spans


class _Trace(NamedTuple):
    """An episode with a row for each tick. With jitter a tick has three pieces, and else one."""

    commands: Any  # the shield's
    spans: Any  # of each piece
    forces: Any  # in each piece, all that acted on the craft but gravity
    positions: Any  # after the tick
    end: float


def recheck(cases: Sequence[Case]) -> dict[str, float]:
    """Fly the forces of these episodes of one scenario again in an inertial frame.

    Returns the least clearance seen there, the largest gap to the simulation's positions, and the
    most by which a force lay outside what the shield's commands and the scenario's bounds allow.
    """
    scenario, values = cases[0].setup.scenario, np.array([case.values for case in cases])
    n, traces = scenario.dimensions, [_trace(case) for case in cases]
    spans = np.full((max(trace.spans.size for trace in traces), len(cases)), scenario.tick)
    forces = np.zeros((*spans.shape, n))
    for i, trace in enumerate(traces):
        own = slice(trace.spans.size)
        spans[own, i], forces[own, i] = trace.spans.ravel(), trace.forces.reshape(-1, n)
    anomalies, starts = values[:, mean_anomaly_place(n)], values[:, START : START + 2 * n]
    flight = fly_inertial(scenario, anomalies, starts, forces, SUBSTEPS, spans)
    times, *parts = map(np.array, zip(*flight, strict=True))
    states = np.concatenate(parts, axis=-1)

    least, spare, gap = math.inf, math.inf, 0.0
    for i, trace in enumerate(traces):
        time, path = _until(
            trace.end, np.r_[0.0, times[:, i]], np.vstack([starts[i], states[:, i]])
        )
        clusters = values[i, cluster_place(n, 0) :].reshape(-1, 2 * n + 2)
        least = min(least, _least_clearance(scenario, clusters, time[:, None], path[:, :n]))
        spare = min(spare, np.min(scenario.spare_speed(time, path)))
        stride = SUBSTEPS * trace.spans.shape[1]
        at_ticks = path[stride::stride, :n][: len(trace.positions)]
        gap = max(gap, _norm(at_ticks - trace.positions[: len(at_ticks)]).max(initial=0.0))
    return {
        "episodes": len(cases),
        "least_clearance": float(least),
        "largest_gap": float(gap),
        "unexplained_force": max(map(_unexplained_force, cases, traces)),
    } | ({} if scenario.speed_limit is None else {"least_spare_speed": float(spare)})


def _until(end: float, time: Any, path: Any) -> tuple[Any, Any]:
    """The samples up to the end. A contact comes between two, where the force is constant."""
    after = int(np.searchsorted(time, end + TIME_ROUNDING))
    if after == len(time) or time[after - 1] >= end - TIME_ROUNDING:
        return time[:after], path[:after]
    (p, v), seconds = np.split(path[after - 1], 2), end - time[after - 1]
    change = (np.split(path[after], 2)[1] - v) * seconds / (time[after] - time[after - 1])
    last = np.r_[p + seconds * (v + 0.5 * change), v + change]
    return np.r_[time[:after], end], np.vstack([path[:after], last])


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
    scenario, nothing = case.setup.scenario, np.zeros_like(trace.commands[:1])
    padded = fired(scenario, np.vstack([nothing, trace.commands, nothing]))
    pulses = np.stack([padded[:-2], padded[1:-1], padded[2:]], axis=1)[:, _pieces(scenario)]
    allowed = case.setup.theta * _norm(pulses) + scenario.mass * scenario.disturbance
    return float((_norm(trace.forces - pulses) - allowed)[trace.spans > 0.0].max(initial=0.0))


def _pieces(scenario: Scenario) -> slice:
    return slice(None) if scenario.thrusters.jitter else slice(OWN, OWN + 1)


def _norm(rows: Any) -> Any:
    return np.linalg.norm(rows, axis=-1)


def _trace(case: Case) -> _Trace:
    scenario, rows = case.setup.scenario, []
    fleet = replace(case.setup, policy_period=scenario.tick).start(case.values[None])
    batch, n = fleet.simulation.batch, scenario.dimensions
    craft, held = batch.crafts[0], round(case.setup.policy_period / scenario.tick)
    for action in np.repeat(case.actions, held, axis=0):
        terminated, truncated = fleet.step(action[None])
        pieces = craft["pieces"][_pieces(scenario)]
        forces = (pieces["fired"] + pieces["w"] + craft["disturbance"])[:, :n]
        row = batch.ticks["u"][0, :n], pieces["span"], forces, craft["position"][:n]
        rows.append([part.copy() for part in row])
        if terminated[0] or truncated[0]:
            break
    commands, spans, forces, positions = map(np.array, zip(*rows, strict=True))
    return _Trace(commands, spans, forces, positions, float(craft["time"]))
