"""The problem that `mpc` puts to the planner, with its margins, in two or three dimensions."""

import math
from typing import NamedTuple

import numpy as np

from rtvcbf_gym.agents.planning.planner import Effort
from rtvcbf_gym.agents.planning.problem import Clusters, Comfort, Cone, Plan, Problem
from rtvcbf_gym.agents.planning.settings import Settings, SpatialSettings
from rtvcbf_gym.agents.planning.view import Mission
from rtvcbf_gym.support.checks import Floats

FEWEST_INTERVALS, EXTRA_INTERVALS = 5, 7  # at the port, and more from afar
# It plans within these shares of the port's width and of the cone's slope, at any theta.
PORT_SHARE, SLOPE_SHARE = 0.1, 0.85
INTRUSION_SECONDS = 300.0  # of flight cost as much as a second at a depth of the width scale
TIME_SHARE = 0.7  # of the time left is enough at the top speed, which rises to make it so


class Scene(NamedTuple):
    """What one craft believes now, in the target's frame."""

    time: float
    position: Floats
    velocity: Floats
    drift: Floats
    axis: Floats  # where the cone's is
    slide: Floats  # and its velocity
    clusters: Clusters  # with the fixed margin in their radii


class Limits(NamedTuple):
    """As in `Problem`."""

    acceleration: float
    arrival_speed: float
    top_speed: float
    braking: float


def problem_of(
    mission: Mission, settings: Settings | SpatialSettings, scene: Scene, limits: Limits
) -> Problem:
    return Problem(
        position=scene.position,
        velocity=scene.velocity,
        drift=scene.drift,
        cone=Cone(
            scene.axis, scene.slide, PORT_SHARE * mission.half_width, SLOPE_SHARE * mission.slope
        ),
        clusters=scene.clusters,
        acceleration=limits.acceleration,
        arrival_speed=limits.arrival_speed,
        time_left=mission.horizon,  # Better a late plan than none; the top speed sees to haste.
        time_price=mission.time_price,
        fuel_price=mission.fuel_price,
        intrusion_price=INTRUSION_SECONDS * mission.time_price / mission.scales.width,
        top_speed=max(limits.top_speed, haste(mission, scene)),
        braking=limits.braking,
        comfort=Comfort(
            settings.berth * mission.scales.width,
            settings.narrowing * mission.slope,
            settings.firmness * mission.time_price,
        ),
    )


def haste(mission: Mission, scene: Scene) -> float:
    """The speed that reaches the port in good time."""
    return float(-scene.position[0]) / (TIME_SHARE * (mission.horizon - scene.time))


def effort_for(mission: Mission, problem: Problem) -> Effort:
    extra = int(EXTRA_INTERVALS * math.sqrt(min(1.0, -problem.position[0] / mission.scales.length)))
    return Effort(FEWEST_INTERVALS + extra)


def from_axis(problem: Problem, plan: Plan) -> Floats:
    """The offset of each node from the cone's axis."""
    return plan.positions[:, 1:] - problem.cone.axis - problem.cone.velocity * plan.times[:, None]


def in_cone(mission: Mission, problem: Problem, plan: Plan) -> bool:
    """Whether its nodes are in the real cone, which has no margin."""
    widths = mission.half_width - mission.slope * plan.positions[:, 0]
    return bool((np.linalg.norm(from_axis(problem, plan), axis=1) <= widths).all())
