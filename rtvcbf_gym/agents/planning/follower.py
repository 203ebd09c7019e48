"""One step of one craft under `mpc`: replan if that is due, and follow the route."""

import math
from typing import NamedTuple

from rtvcbf_gym.agents.planning.fit import Fit, command_for, first_fit, gain, learn, unexplained
from rtvcbf_gym.agents.planning.route import Route, find_route, keep_off, pose
from rtvcbf_gym.agents.planning.settings import Settings
from rtvcbf_gym.agents.planning.view import Mission, View, direction, drift

REPLAN_SHARE = 0.45  # of a route is flown before the next plan, if all goes well
SOONEST_SHARE = 0.1  # and this much in any case
RETRY_SHARE = 0.01  # of the horizon passes between tries, while there is no route
STRAY = 0.1  # a sideways velocity error, in docking speeds, that calls for a new plan
LAST_STEPS = 4  # are flown with no new plan
LAST_CHANCE = 1.2  # steps before contact
RETURN_SHARE = 0.4  # of the time to go is taken to return to the route
FORESIGHT = 0.15  # of the time to go: a gain of speed that is planned within it is made at once
ALONG_BAND = 3.0  # deadbands of error are let be along the route, where they cost only time
PORT_BAND = 0.4  # of the port's half-width: a miss that is not worth any fuel
NEAR_PORT = 0.06  # of the length scale: where that begins to hold
NOTICED = 0.002  # of the full thrust: far more than the error of its model of the drift
CRAWL = 0.9  # of the arrival speed: it gives way to a shield down to this
RELEASE = 2.0  # and until its clearance has grown by this factor
WEAK = 0.9  # thrusters with less gain than this may have a dead zone, which wastes gentle thrust


class Memory(NamedTuple):
    """What one craft carries from a step to the next."""

    view: View
    command: complex  # an acceleration
    fit: Fit
    route: Route | None
    clock: float  # its place on the route, in the route's time
    planned: View  # what it saw when it last planned
    held: View | None = None  # what it saw when something last slowed it, until it has more room


class Follower(NamedTuple):
    mission: Mission
    settings: Settings
    theta: float
    period: float

    def step(self, view: View, last: Memory | None) -> Memory:
        if last is None:
            now = self._replan(Memory(view, 0j, first_fit(self.mission), None, 0.0, view), False)
        else:
            fit = learn(last.fit, self.mission, self.theta, last.view, last.command, view)
            clock, held = self._progress(view, last), self._held(view, last)
            now = Memory(view, 0j, fit, last.route, clock, last.planned, held)
            news = self._sees_more(view, last.planned)
            if news or self._due(now):
                now = self._replan(now, not news)
        wanted = self._velocity_change(now) / self.period
        wanted = _limited(wanted, self.settings.thrust * self.mission.acceleration)
        command = command_for(now.fit, self.theta, self.settings.trust, view, wanted)
        command = self._sure_to_slow(view, command)
        return now._replace(command=_limited(command, self.mission.acceleration))

    def _progress(self, view: View, last: Memory) -> float:
        """The route's clock follows the craft, so that no fuel is spent on keeping a timetable."""
        elapsed = view.time - last.view.time
        if last.route is None:
            return 0.0
        position, velocity = last.route.at(last.clock + elapsed)
        ahead = ((view.position - position) / velocity).real if velocity else 0.0
        return last.clock + elapsed + min(max(ahead, -0.5 * elapsed), 0.5 * elapsed)

    def _held(self, view: View, last: Memory) -> View | None:
        """To fight a shield that brakes only burns fuel, so it remembers where that happened."""
        error = unexplained(last.fit, last.view, last.command, view)
        braked = -(error * direction(view.velocity).conjugate()).real
        if braked > self.theta * abs(last.command) + NOTICED * self.mission.acceleration:
            return view
        released = last.held is None or view.clearance > RELEASE * last.held.clearance
        return None if released else last.held

    def _sees_more(self, view: View, planned: View) -> bool:
        """Whether a cluster is in view that the last plan did not know."""
        since, near = view.time - planned.time, 0.5 * keep_off(self.mission)
        known = [cluster.centre + cluster.velocity * since for cluster in planned.clusters]
        return any(all(abs(seen.centre - old) > near for old in known) for seen in view.clusters)

    def _due(self, now: Memory) -> bool:
        since = now.view.time - now.planned.time
        if now.route is None:
            return since >= RETRY_SHARE * self.mission.horizon
        duration = now.route.plan.duration
        if since < max(SOONEST_SHARE * duration, 2.5 * self.period):
            return False
        if since >= REPLAN_SHARE * duration and duration > FORESIGHT * now.view.time:
            return True
        heading = direction(now.route.at(now.clock).velocity)
        stray = abs((now.view.velocity * heading.conjugate()).imag)
        return stray > STRAY * self.mission.docking_speed or now.clock > duration

    def _is_close(self, view: View) -> bool:
        reach = LAST_STEPS * self.period * self.mission.docking_speed
        return -view.position.real < reach and _nothing_ahead(view)

    def _replan(self, now: Memory, guided: bool) -> Memory:
        view, old = now.view, now.route
        if self._is_close(view) or view.position.real >= 0.0 or view.time >= self.mission.horizon:
            return now
        guide = None
        if guided and old is not None and now.clock < old.plan.duration - self.period:
            guide = old.plan.after(now.clock)
        problem = pose(self.mission, self.settings, view, now.fit.rate)
        route = find_route(self.mission, problem, guide)
        return now._replace(route=route, clock=0.0, planned=view)

    def _velocity_change(self, now: Memory) -> complex:
        """What the thrust should add to the velocity in this step."""
        view = now.view
        coasting = view.velocity + drift(now.fit.rate, view.position, view.velocity) * self.period
        if now.route is not None:
            target = self._follow(now, now.route, coasting)
        elif self._is_close(view):
            target = self._straight_in(view)
        else:
            target = self._wait(view)
        limit = self._speed_limit(view)
        if abs(target) > limit and gain(now.fit) < WEAK:
            limit = self.settings.arrival * self.mission.docking_speed
        return _limited(target, limit) - coasting

    def _follow(self, now: Memory, route: Route, coasting: complex) -> complex:
        """The velocity to have after this step."""
        view, then = now.view, route.at(now.clock + self.period)
        to_go = max(route.plan.duration - now.clock, self.period)
        heading = direction(then.velocity) or 1.0
        free = coasting / heading  # along the route, and to its left
        band = self.settings.deadband * self.mission.docking_speed

        planned = max(abs(then.velocity), abs(route.at(now.clock + FORESIGHT * to_go).velocity))
        speeding_up = planned > abs(route.at(now.clock).velocity) + band
        least = planned if speeding_up else min(planned - ALONG_BAND * band, self._worth(view))
        along = min(max(free.real, least), planned + ALONG_BAND * band)
        if now.held is not None:
            crawl = CRAWL * self.settings.arrival * self.mission.docking_speed
            along = min(along, max(crawl, self.settings.yielding * abs(now.held.velocity)))

        aside = ((then.position - view.position - coasting * self.period) / heading).imag
        error = aside / max(2.0 * self.period, RETURN_SHARE * to_go) - free.imag
        # During a burn, a small correction is nearly free.
        band = max(0.0, band - 0.25 * abs(along - free.real))
        across = 0.0 if self._on_target(view) else _beyond(error, band)
        return coasting + complex(along - free.real, across) * heading

    def _worth(self, view: View) -> float:
        """The speed beyond which more saves less in time than it costs in fuel."""
        mission = self.mission
        once = math.sqrt(max(0.0, -view.position.real) * mission.time_price / mission.fuel_price)
        return max(min(once, self.settings.arrival * mission.docking_speed), once / math.sqrt(2.0))

    def _on_target(self, view: View) -> bool:
        """Whether it is about to coast into the middle of the port."""
        mission, velocity = self.mission, view.velocity
        near = -view.position.real < NEAR_PORT * mission.scales.length
        if not (near and velocity.real > 0.0 and _nothing_ahead(view)):
            return False
        slide = (velocity.imag - mission.port_vy) * -view.position.real / velocity.real
        return abs(view.position.imag + slide - view.axis) < PORT_BAND * mission.half_width

    def _straight_in(self, view: View) -> complex:
        speed = self.settings.arrival * self.mission.docking_speed
        patience = max(2.0 * self.period, -view.position.real / speed)
        return complex(speed, self.mission.port_vy + (view.axis - view.position.imag) / patience)

    def _wait(self, view: View) -> complex:
        """With no route, keep its place in the cone, and give way to whatever comes near."""
        room = 3.0 * keep_off(self.mission)
        urge = max(0.0, 1.0 - view.clearance / room) * self.mission.docking_speed
        return 1j * self.mission.port_vy - 0.5 * urge * (view.to_barrier + 0.5)

    def _speed_limit(self, view: View) -> float:
        """Whatever the route says, it is down to the arrival speed before the step that docks."""
        mission, settings = self.mission, self.settings
        room = max(0.0, -view.position.real - 2.0 * self.period * view.velocity.real)
        arrival = settings.arrival * mission.docking_speed
        return math.sqrt(arrival**2 + 2.0 * settings.braking * mission.acceleration * room)

    def _sure_to_slow(self, view: View, command: complex) -> complex:
        """Too fast just before contact, it brakes enough even for the weakest thrusters."""
        speed, heading = abs(view.velocity), direction(view.velocity)
        excess, steps = speed - self.mission.docking_speed, _steps_left(view, self.period)
        if excess <= 0.0 or steps > LAST_CHANCE:
            return command
        excess += 0.01 * speed  # for the drift
        needed = excess / ((1.0 - self.theta) * min(1.0, steps) * self.period)
        needed = min(needed, 0.5 * speed / self.period)  # The strongest must not turn it back.
        return command - heading * max(0.0, needed + (command / heading).real)


def _steps_left(view: View, period: float) -> float:
    ahead = view.position.real < 0.0 < view.velocity.real
    return -view.position.real / (view.velocity.real * period) if ahead else math.inf


def _nothing_ahead(view: View) -> bool:
    """Whether no cluster touches the disc that reaches from the craft to the port."""
    half = 0.5 * (1j * view.axis - view.position)
    return all(abs(c.centre - view.position - half) > c.radius + abs(half) for c in view.clusters)


def _limited(vector: complex, size: float) -> complex:
    return vector if abs(vector) <= size else vector * size / abs(vector)


def _beyond(value: float, band: float) -> float:
    return math.copysign(max(0.0, abs(value) - band), value)
