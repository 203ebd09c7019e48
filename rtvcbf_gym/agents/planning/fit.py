"""What `mpc` learns in flight, from its own commands and the velocities that follow.

It fits the thrust error as w = k |u| e, with one complex k, for three directions e: the command's
own (a gain and a turn), toward the nearest cluster, and toward the nearest barrier. It corrects for
the one that fits best. Commands and errors are accelerations.
"""

import math
from typing import NamedTuple

from rtvcbf_gym.agents.planning.view import Mission, View, direction, drift

# A measured error may exceed its bound by this share, for rounding and the drift's model. Beyond
# that a shield has changed the command, and the step says nothing of the thrusters.
SLACK = 1.05


class Fit(NamedTuple):
    rate: float  # of the frame
    weight: float = 0.0  # the sum of |u|²
    sums: tuple[complex, ...] = (0j, 0j, 0j)  # of w |u| / e, for each direction


def first_fit(mission: Mission) -> Fit:
    return Fit(0.5 * (mission.slowest_rate + mission.fastest_rate))


def unexplained(fit: Fit, before: View, u: complex, now: View) -> complex:
    """The mean acceleration of a step, less the command and the drift."""
    place, velocity = 0.5 * (before.position + now.position), 0.5 * (before.velocity + now.velocity)
    measured = (now.velocity - before.velocity) / (now.time - before.time)
    return measured - u - drift(fit.rate, place, velocity)


def learn(fit: Fit, mission: Mission, theta: float, before: View, u: complex, now: View) -> Fit:
    error, velocity = unexplained(fit, before, u, now), 0.5 * (before.velocity + now.velocity)
    if not u:  # In a coast, the Coriolis term shows how fast the frame turns.
        moving = abs(velocity) > 0.5 * mission.docking_speed
        rate = fit.rate - 0.5 * (error / velocity).imag if moving else fit.rate
        possible = mission.slowest_rate / SLACK <= rate <= mission.fastest_rate * SLACK
        rate = min(max(rate, mission.slowest_rate), mission.fastest_rate)
        return fit._replace(rate=rate) if possible else fit
    if abs(error) > SLACK * theta * abs(u):
        return fit
    leads = u, before.to_cluster + now.to_cluster, before.to_barrier + now.to_barrier
    sums = tuple(
        total + error * abs(u) * direction(lead).conjugate()
        for total, lead in zip(fit.sums, leads, strict=True)
    )
    return Fit(fit.rate, fit.weight + abs(u) ** 2, sums)


def _best(fit: Fit) -> int:
    """The direction that leaves the least sum of squares."""
    sizes = [abs(total) for total in fit.sums]
    return sizes.index(max(sizes))


def gain(fit: Fit) -> float:
    """The share of a command that arrives, or 1 if the error does not follow the command."""
    return abs(1.0 + fit.sums[0] / fit.weight) if fit.weight and _best(fit) == 0 else 1.0


def command_for(fit: Fit, theta: float, trust: float, view: View, wanted: complex) -> complex:
    """The command that gives `wanted`, if the error is the share `trust` of the fitted one."""
    if not (fit.weight and wanted):
        return wanted
    best = _best(fit)
    k = trust * direction(fit.sums[best]) * min(theta, abs(fit.sums[best]) / fit.weight)
    if best == 0:
        return wanted / (1.0 + k)
    # u + |u| pull = wanted is a quadratic in |u|.
    pull = k * (view.to_cluster if best == 1 else view.to_barrier)
    helps, spare = (wanted * pull.conjugate()).real, 1.0 - abs(pull) ** 2
    return wanted - pull * (math.sqrt(helps * helps + spare * abs(wanted) ** 2) - helps) / spare
