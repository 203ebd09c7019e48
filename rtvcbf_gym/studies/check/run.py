"""The findings of a check."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from rtvcbf_gym.physics.geometry import half_width
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.scenario.world import world_of
from rtvcbf_gym.studies.check.probe import Axis, starts
from rtvcbf_gym.support.checks import InputError, check_theta


class Station(NamedTuple):
    """A place on the cone's axis."""

    depth: float  # before the port's plane
    speed: float  # the largest closing speed that the guard allows there
    limit: str  # what refuses a larger one
    tube: float  # the radius within which it can hold a craft at rest; infinite if it cannot
    room: float  # the distance to the cone's side


class Forecast(NamedTuple):
    stations: list[Station]
    certified_starts: float  # as a share of those that were drawn
    docks: bool
    largest_theta: float | None  # at which all of them and a docking are certified
    improved: dict[str, float | None]  # the same after each single improvement, the best first

    @property
    def passes(self) -> bool:
        return self.docks and self.certified_starts == 1.0


def check(scenario: Scenario, theta: float) -> Forecast:
    axis, world = Axis(scenario, check_theta(theta)), world_of(scenario)[0]
    stations = [
        Station(d, *axis.fastest(d), axis.tube(d), float(world.cone_cosine * half_width(world, d)))
        for d in axis.depths
    ]
    certified, largest = list(starts(scenario, theta)), largest_theta(scenario)
    ranked = []
    for name, better in _improvements(scenario):
        found = largest_theta(better, largest)
        tube = Axis(better, theta).tube(axis.depths[-1])  # It settles a tie.
        ranked.append((1.0 if found is None else -found, tube, name, found))
    improved = {name: found for *_, name, found in sorted(ranked)}
    return Forecast(stations, sum(certified) / len(certified), axis.docks(), largest, improved)


def largest_theta(scenario: Scenario, least: float | None = None) -> float | None:
    """In hundredths, by bisection. None if there is none. It is known to be `least` or more."""
    low, high = -1 if least is None else round(100 * least), 100
    while high - low > 1:
        # One that passes takes longest, and an improvement seldom gains much.
        middle = (low + high) // 2 if least is None else low + max(1, (high - low) // 4)
        passes = Axis(scenario, middle / 100).docks() and all(starts(scenario, middle / 100))
        low, high = (middle, high) if passes else (low, middle)
    return None if low < 0 else low / 100


def _improvements(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    """Each bound halved, down to whole ticks where it must be, and the thrust doubled."""
    in_ticks = {"period": scenario.period_ticks, "delay": scenario.delay_ticks}
    for name in ("navigation", "thrusters"):
        table = dict(getattr(scenario, name))
        for key, value in table.items():
            if value and key != "detection_range" and (key != "period" or scenario.has_gaps):
                half = in_ticks[key] // 2 * scenario.tick if key in in_ticks else value / 2
                yield f"half the {name}.{key}", scenario.replace(**{name: table | {key: half}})
    if scenario.disturbance:
        yield "half the disturbance", scenario.replace(disturbance=scenario.disturbance / 2)
    with suppress(InputError):  # It may be at the most that a scenario can have.
        yield "twice the max_thrust", scenario.replace(max_thrust=2 * scenario.max_thrust)
