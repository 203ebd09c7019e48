"""Plans a course for one craft: the search picks the way, and the planner settles it."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtvcbf_gym.agents.corridors import BatchView, port_position, port_velocity
from rtvcbf_gym.agents.estimator import Estimator, lengths
from rtvcbf_gym.agents.planning import planner
from rtvcbf_gym.agents.planning.posing import Limits, Scene, effort_for, haste, in_cone, problem_of
from rtvcbf_gym.agents.planning.problem import Clusters, Plan, Problem
from rtvcbf_gym.agents.planning.settings import SpatialSettings
from rtvcbf_gym.agents.planning.spatial.course import tabulate
from rtvcbf_gym.agents.planning.spatial.search import best_way
from rtvcbf_gym.agents.planning.view import Mission
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.support.checks import Floats

THRUST_SHARE, BRAKING_SHARE = 0.8, 0.2  # the most of its thrust that it plans, and brakes, with
KEEP_OFF = 0.02  # from the clusters, in W, even where the sensors are exact
HEEDED = 0.15  # in W: a program leaves out clusters that are this far beyond the guide's berth
HURRY = 1.3  # times the speed that would arrive in good time, since the follower lags
PROGRAMS = 3  # the most for one plan
LAST_STEPS = 4  # are flown straight, with no program


class Guidance:
    def __init__(self, scenario: Scenario, settings: SpatialSettings, estimator: Estimator) -> None:
        self.mission, self.settings, self.estimator = Mission.of(scenario), settings, estimator
        self.scenario, self.slide = scenario, port_velocity(scenario)

    def course(
        self, time: float, craft: Any, view: BatchView, foresight: float
    ) -> tuple[float, Floats] | None:
        """From the craft's record and its own row of a view; None if there is no way through.

        The search takes each cluster to fill the space that it will cross in `foresight` seconds.
        """
        mission, axis = self.mission, port_position(self.scenario, time)
        clusters = self._clusters(axis, view)
        margins = self.settings.wariness * self.estimator.position_bound(lengths(clusters.centres))
        margins += self.estimator.navigation.debris_position + KEEP_OFF * mission.scales.width
        clusters = clusters._replace(radii=clusters.radii + margins)
        position, velocity, drift = craft["position"], craft["velocity"], self.estimator.drift
        scene = Scene(time, position, velocity, drift, axis[1:], self.slide[1:], clusters)
        problem = problem_of(mission, self.settings, scene, self._limits(scene))
        # A shield lets a craft pass behind a moving cluster more readily than in front of it.
        half = 0.5 * foresight * (clusters.velocities - self.slide)
        swept = clusters._replace(
            centres=clusters.centres + half, radii=clusters.radii + lengths(half)
        )
        guide = best_way(replace(problem, clusters=swept), self.settings.caution)
        plan = self._settled(problem, guide, margins)
        return None if plan is None else tabulate(problem, plan)

    def _clusters(self, axis: Floats, view: BatchView) -> Clusters:
        """In an order of their own, so that the observation's does not matter."""
        # A track's error is its own: the craft's is in both terms, and cancels.
        reported = axis + np.append(-view.distance, view.offset)
        clusters = Clusters(
            reported + np.column_stack([view.ahead, view.beside]),
            self.slide + np.column_stack([view.closing, view.drift]),
            view.radius,
            view.growth,
        )
        order = np.lexsort(np.column_stack(clusters).T)
        return _some(clusters, order[view.present[order]])

    def _limits(self, scene: Scene) -> Limits:
        mission, settings, (length, _, speed) = self.mission, self.settings, self.mission.scales
        hurry = HURRY * haste(mission, scene)
        # In a hurry, it brakes within a quarter of the way.
        # It is tuned for steps of 1 s. With longer ones, it brakes over as many steps.
        braking = settings.braking * speed**2 / length / max(1.0, self.estimator.period)
        braking = max(braking, 2.0 * hurry**2 / -scene.position[0])
        return Limits(
            acceleration=THRUST_SHARE * mission.acceleration,
            arrival_speed=settings.arrival * mission.docking_speed,
            top_speed=max(settings.cruise * speed, hurry),
            braking=min(braking, BRAKING_SHARE * mission.acceleration),
        )

    def _settled(self, problem: Problem, plan: Plan, margins: Floats) -> Plan | None:
        """One program as a rule, and more while a plan cuts into the clusters' fixed margins."""
        mission, rooms = self.mission, planner.closest_passes(problem, plan).clearances
        close = -problem.position[0] < LAST_STEPS * self.estimator.period * mission.docking_speed
        heeded = np.zeros(len(rooms), bool)
        for _ in range(0 if close else PROGRAMS):
            heeded |= rooms < problem.comfort.berth + HEEDED * mission.scales.width
            near = replace(problem, clusters=_some(problem.clusters, heeded))
            found = planner.replan(near, plan, effort_for(mission, problem))
            if found is None:
                break
            plan, before = found, rooms
            rooms = planner.closest_passes(problem, plan).clearances
            settled = np.abs(rooms - before).max(initial=0.0) < KEEP_OFF * mission.scales.width
            if settled or (rooms > -0.5 * margins).all():
                break
        return plan if (rooms > -margins).all() and in_cone(mission, problem, plan) else None


def _some(clusters: Clusters, which: Any) -> Clusters:
    return Clusters(*(field[which] for field in clusters))
