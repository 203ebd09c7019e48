"""One step of a batch of craft: update the estimates, replan where that is due, and follow."""

import math
from typing import Any

import numpy as np

from rtvcbf_gym.agents import corridors
from rtvcbf_gym.agents.base import into_unit_ball
from rtvcbf_gym.agents.estimator import Estimator, lengths
from rtvcbf_gym.agents.planning.settings import SpatialSettings
from rtvcbf_gym.agents.planning.spatial.course import COURSE, room_ahead, waypoints
from rtvcbf_gym.agents.planning.spatial.guidance import Guidance
from rtvcbf_gym.observations.nearest import layout
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.support.checks import Floats

# Lengths are in W, and times in T, as in the settings.
SOONEST = 0.03  # between plans. It doubles while they bring the craft no nearer.
PROGRESS = 0.03  # of the distance to the port counts as nearer
HELD_UP, LONGEST_HOLD = 0.12, 0.6  # the least and the most time with no progress that it counts,
BESIDE = 0.5  # if a cluster is as near as this
LOST_ROOM = 0.05  # a course that passes a cluster this much nearer than it did is planned anew
STRAY = 0.1  # and so is one that the craft has left by this much, beyond the sensors' error
REPLAN_SHARE = 0.35  # or one of which this share is flown,
LAST_LEG = 0.3  # unless it is shorter than this, in L
RETURN_SHARE = 0.3  # of the time to go is the longest that it takes to return to the course
LAST_CHANCE = 2.0  # of its lags before contact, it brakes whatever the course says
SLOWEST = 0.05  # of the arrival speed: a course that pauses would never be left
GIVE_WAY = 0.25  # with no course, it backs away from a cluster that is nearer than this


class SpatialFollower:
    def __init__(self, scenario: Scenario, settings: SpatialSettings, period: float) -> None:
        self.scenario, self.settings, self.period = scenario, settings, period
        self.length, self.width, self.speed = corridors.scales(scenario)
        self.crossing = self.length / self.speed
        self.arrival = settings.arrival * scenario.docking_speed
        self.gentle = 0.5 * (self.arrival + scenario.docking_speed)  # the most at contact
        self.full_push = scenario.max_thrust / scenario.mass * period
        self.estimator = Estimator(scenario, period, settings.smoothing * self.crossing)
        self.guidance = Guidance(scenario, settings, self.estimator)
        self.fields = [
            *self.estimator.fields,
            ("course", COURSE),
            ("has_course", bool),
            ("room", float),  # that the course had when it was planned
            ("planned", float),  # the time of the last plan
            ("pause", float),  # from then until the next, at least
            ("milestone", float),  # its distance when it last made progress,
            ("progressed", float),  # and the time
            ("hold_ups", int),  # for which it has planned in this episode
            ("speed_limit", float),  # what a shield has left it
        ]

    def step(self, memory: Any, seen: Floats, thetas: Floats, fresh: Any) -> None:
        """Bring these records up to date, with their `action`."""
        settings, view = self.settings, corridors.read(self.scenario, seen)
        time = (1.0 - seen[:, layout(3).time_left]) * self.scenario.horizon
        axis, slide = corridors.port_position(self.scenario, time), self.guidance.slide
        offset, velocity = view.state()
        braked = self.estimator.update(memory, axis + offset, slide + velocity, thetas, fresh) > 0.0

        # To fight a shield that brakes only burns fuel, so it regains that speed slowly.
        regained = settings.recovery * self.speed * self.period / self.crossing
        limit = np.where(fresh, np.inf, memory["speed_limit"] + regained)
        slowed = np.maximum(memory["velocity"][:, 0], settings.crawl * self.arrival)
        memory["speed_limit"] = np.where(braked, np.minimum(slowed, limit), limit)

        place = memory["position"] - axis
        self._replan(memory, view, time, place)
        coasting = self.estimator.coasting(memory) - slide
        share = self._share(thetas)
        lag = self.period / (share * (1.0 - thetas)) + self.scenario.thrusters.delay  # at worst
        error = self._follow(memory, place, coasting, lag)
        waiting = ~memory["has_course"]
        if waiting.any():
            still = self._give_way(view, seen) - coasting
            band = self.estimator.velocity_bound(lengths(memory["position"]))
            error[waiting] = _beyond(still, band)[waiting]

        push = self._limited(error * share[:, None], -place[:, 0], coasting[:, 0], thetas, lag)
        self.estimator.record(memory, push)
        memory["action"] = push / self.full_push

    def _share(self, thetas: Floats) -> Floats:
        """Of the velocity's error, which one step corrects. No thrust error makes it overshoot."""
        steps = 1.0 + self.scenario.thrusters.delay / self.period
        liked = -math.expm1(-self.settings.response * self.period)
        return np.minimum(liked, 1.0 / ((1.0 + thetas) * steps))

    def _limited(
        self, push: Floats, distance: Floats, speed: Floats, thetas: Floats, lag: Floats
    ) -> Floats:
        """It pushes softly, unless the weakest thrusters would then not slow it in half the way."""
        excess = np.maximum(speed - self.gentle, 0.0)
        needed = self.period * excess * (speed + self.gentle) / np.maximum(distance, corridors.NEAR)
        needed = np.minimum(needed, excess) / (1.0 - thetas)
        urgent = (distance < LAST_CHANCE * lag * speed) & (excess > 0.0)
        push[urgent, 0] = np.minimum(push[:, 0], -np.minimum(needed, 0.5 * speed))[urgent]
        soft = self.settings.acceleration * self.speed * self.period
        most = np.minimum(self.full_push, np.maximum(soft, needed))[:, None]
        return most * into_unit_ball(push / most)

    def _replan(self, memory: Any, view: corridors.BatchView, time: Floats, place: Floats) -> None:
        courses, distance, berth = memory["course"], -place[:, 0], self.settings.berth * self.width
        noise = self.estimator.position_bound(lengths(memory["position"]))
        stray = lengths(waypoints(courses, distance[:, None]).offset[:, 0] - place[:, 1:])
        liked = berth + self.settings.wariness * noise
        slack = LOST_ROOM * self.width + 2.0 * self.scenario.navigation.debris_position
        due = ~memory["has_course"] | (stray > STRAY * self.width + noise)
        due |= room_ahead(courses, view) < np.minimum(memory["room"], liked + slack) - slack
        flown = distance < (1.0 - REPLAN_SHARE) * courses["length"]
        due |= flown & (courses["length"] > LAST_LEG * self.length)
        held_up = self._held_up(memory, view, time, distance)
        # Each plan for a hold-up doubles the wait for the next, as a shield may allow no way.
        waited = time - memory["planned"] > HELD_UP * self.crossing * 2.0 ** memory["hold_ups"]
        due = np.where(held_up > 0.0, waited, due)
        due &= (time >= memory["planned"] + memory["pause"]) & (time < self.scenario.horizon)
        rows = np.flatnonzero(due & (distance > corridors.NEAR))
        foresight = self.settings.foresight * self.crossing + self.settings.impatience * held_up
        for row in rows:
            craft = memory[row]
            stuck = distance[row] > (1.0 - PROGRESS) * craft["course"]["length"]
            craft["pause"] = max(SOONEST * self.crossing, 2.0 * craft["pause"] * stuck)
            own = corridors.BatchView(*(field[row] for field in view))
            course = self.guidance.course(time[row], craft, own, foresight[row])
            craft["planned"], craft["has_course"] = time[row], course is not None
            craft["course"] = course or (distance[row], 0.0)
        if len(rows):
            memory["hold_ups"][rows] += held_up[rows] > 0.0
            memory["room"][rows] = room_ahead(courses, view)[rows]

    def _held_up(
        self, memory: Any, view: corridors.BatchView, time: Floats, distance: Floats
    ) -> Floats:
        """Note any progress. Returns how long it has been held up beside a cluster, or zero."""
        nearer = (memory["milestone"] == 0.0) | (distance < (1.0 - PROGRESS) * memory["milestone"])
        memory["milestone"][nearer], memory["progressed"][nearer] = distance[nearer], time[nearer]
        gaps = np.hypot(view.ahead, lengths(view.beside)) - view.radius
        beside = (view.present & (gaps < BESIDE * self.width)).any(axis=1)
        waited = np.minimum(time - memory["progressed"], LONGEST_HOLD * self.crossing)
        return np.where(beside & (waited > HELD_UP * self.crossing), waited, 0.0)

    def _follow(self, memory: Any, place: Floats, coasting: Floats, lag: Floats) -> Floats:
        """The change of velocity that the course calls for, less what is not worth the fuel."""
        settings, distance = self.settings, -place[:, 0]
        waits = np.column_stack([np.zeros_like(lag), np.full_like(lag, self.period), lag])
        there = waypoints(memory["course"], distance[:, None] - waits * coasting[:, :1])
        planned, soon = np.maximum(there.velocity[:, 1:, 0], SLOWEST * self.arrival).T
        wanted = np.minimum(planned, soon)  # It slows down early, by as long as it lags.
        # The band above the plan closes as far as the docking speed requires.
        band, docking = settings.along_band * wanted, self.scenario.docking_speed
        gentle = np.maximum(wanted, self.gentle)
        fastest = np.minimum(wanted + band, np.where(wanted > docking, np.inf, gentle))
        along = np.clip(coasting[:, 0], np.minimum(wanted - band, memory["speed_limit"]), fastest)

        patience = np.minimum(settings.patience * self.crossing, RETURN_SHARE * distance / planned)
        patience = np.maximum(patience, 3.0 * (self.period + self.scenario.thrusters.delay))
        across = there.velocity[:, 1, 1:] * (along / planned)[:, None] - coasting[:, 1:]
        across += (there.offset[:, 0] - place[:, 1:]) / patience[:, None]
        band = settings.deadband * self.estimator.velocity_bound(lengths(memory["position"]))
        return np.column_stack([along - coasting[:, 0], _beyond(across, band)])

    def _give_way(self, view: corridors.BatchView, seen: Floats) -> Floats:
        """The velocity with no course: it keeps its place in the cone, unless something is near."""
        at, room = layout(3), GIVE_WAY * self.width
        places = np.dstack([view.ahead, view.beside])
        distances = np.maximum(lengths(places), corridors.NEAR)
        urges = view.present * np.clip(1.0 - (distances - view.radius) / room, 0.0, 1.0)
        # Sorted, so that the sum is the same in any order of the clusters.
        away = -np.sort(places * (urges / distances)[..., None], axis=1).sum(axis=1)
        walled = np.clip(1.0 - seen[:, at.wall_clearance] * self.width / room, 0.0, 1.0)
        away[:, 1:] -= walled[:, None] * seen[:, at.across_cone]
        away[:, 0] -= 0.5 * urges.max(axis=1)
        return 0.5 * self.scenario.docking_speed * into_unit_ball(away)


def _beyond(vectors: Floats, bands: Floats) -> Floats:
    sizes = np.maximum(lengths(vectors), 1e-30)
    return vectors * np.maximum(0.0, 1.0 - bands / sizes)[:, None]
