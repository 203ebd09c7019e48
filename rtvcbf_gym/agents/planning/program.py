"""One convex program of the planner: the best flight near a guide, with the arrival time free.

Lengths are in the distance to go, and time in the flight's own duration, which is the guide's times
a variable, the stretch. In those units the motion of the cone and of the clusters, and the speed
limits, are linear in the stretch. The drift, the thrust limit and the fuel are expanded about a
stretch of one. Each interval has the same block of rows: affine functions that lie in cones.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.agents.planning.problem import Plan, Problem
from rtvcbf_gym.support.checks import Floats

# Terms of the exponential's series: enough for an interval of half an orbit.
SERIES_TERMS = 14
ORDERS = np.arange(SERIES_TERMS)
FACTORIALS = np.cumprod(np.maximum(ORDERS, 1.0))
# The expansions are trusted while the duration changes by no more than this factor.
MOST_STRETCH = 1.5
BOUNDS = 5  # rows of `_bounds`
TOLERANCE = 1e-6  # of the solver, in the program's units: 0.01 mm in 10 m


class Columns:
    """Where each quantity stands in an interval's block."""

    def __init__(self, d: int) -> None:
        self.before, self.state = slice(0, 2 * d), slice(2 * d, 4 * d)
        self.position_before, self.velocity_before = slice(0, d), slice(d, 2 * d)
        self.position, self.velocity = slice(2 * d, 3 * d), slice(3 * d, 4 * d)
        self.x, self.across = 2 * d, slice(2 * d + 1, 3 * d)
        self.impulse = slice(4 * d, 5 * d)
        self.fuel, self.given, self.depth = range(5 * d, 5 * d + 3)  # `given` up, of the comfort
        self.stretch, self.one, self.count = range(5 * d + 3, 5 * d + 6)
        self.own = 3 * d + 3  # variables of each interval, from `state` to `depth`


class Frame(NamedTuple):
    """The grid, the units, and the guide at the nodes in SI."""

    columns: Columns
    nodes: Floats  # from 0 to 1
    spans: Floats
    length: float
    time: float
    positions: Floats
    velocities: Floats

    def rows(self, count: int) -> Floats:
        return np.zeros((len(self.spans), count, self.columns.count))


@functools.cache
def grid(intervals: int) -> Floats:
    """Nodes from 0 to 1 that crowd at both ends, where the large burns are."""
    return 0.5 - 0.5 * np.cos(np.linspace(0.0, np.pi, intervals + 1))


def solve(
    problem: Problem, guide: Plan, intervals: int, sides: Mapping[int, Floats | None]
) -> Plan | None:
    """The program's solution, or None if it has none.

    Only the clusters in `sides` are avoided: each on the side that its unit vector points to or,
    for None, on the guide's side.
    """
    nodes, d = grid(intervals), len(problem.position)
    length = max(-problem.position[0], problem.cone.half_width)
    guided = guide.at(nodes * guide.duration)
    frame = Frame(Columns(d), nodes, np.diff(nodes), length, guide.duration, *guided)
    blocks = np.concatenate(
        [
            _motion(problem, frame),
            _bounds(problem, frame),
            *(_tangent(problem, frame, cluster, side) for cluster, side in sides.items()),
            _fuel(frame),
            _speed(problem, frame),
            _cone(problem, frame),
        ],
        axis=1,
    )
    answer = _call_clarabel(
        *_objective(problem, frame, guide.delta_v),
        *_assemble(problem, frame, blocks),
        _cones(d, intervals, len(sides)),
    )
    return None if answer is None else _read(problem, frame, answer)


def _motion(problem: Problem, frame: Frame) -> Floats:
    """Zero: the state that the last one and the thrust lead to, less this one."""
    c, d, time = frame.columns, len(problem.position), frame.time
    system = np.eye(3 * d, k=d)  # for (position, velocity, thrust)
    system[d : 2 * d, : 2 * d] = problem.drift * np.repeat([time * time, time], d)
    terms = np.empty((SERIES_TERMS, 2 * d, 3 * d))
    terms[0] = np.eye(2 * d, 3 * d)
    for order in range(1, SERIES_TERMS):
        np.dot(terms[order - 1], system, out=terms[order])
    weights = frame.spans[:, None] ** ORDERS / FACTORIALS
    flows = np.einsum("kn,nij->kij", weights, terms)
    # A longer flight feels more drift, which acts as a thrust does.
    states = np.hstack([2.0 * frame.positions, frame.velocities])
    more = 0.5 * (states[:-1] + states[1:]) @ problem.drift.T * (time * time / frame.length)
    rows = frame.rows(2 * d)
    rows[:, :, c.before], rows[:, :, c.state] = flows[:, :, : 2 * d], -np.eye(2 * d)
    rows[:, :, c.impulse] = flows[:, :, 2 * d :] / frame.spans[:, None, None]
    rows[:, :, c.stretch] = np.einsum("kij,kj->ki", flows[:, :, 2 * d :], more)
    rows[:, :, c.one] = -rows[:, :, c.stretch]
    return rows


def _bounds(problem: Problem, frame: Frame) -> Floats:
    """Zero or more: the distance to the port's plane, the depth, and what is left of each limit."""
    c, rows = frame.columns, frame.rows(BOUNDS)
    rows[:, 0, c.x] = -1.0
    rows[:, 1, c.depth] = 1.0
    # The limit goes with the stretch squared. Its tangent lies below it, so it is never exceeded.
    most = problem.acceleration * frame.time**2 / frame.length * frame.spans
    rows[:, 2, c.fuel], rows[:, 2, c.stretch], rows[:, 2, c.one] = -1.0, 2.0 * most, -most
    rows[:, 3, c.given], rows[:, 4, c.given], rows[:, 4, c.one] = 1.0, -1.0, 1.0
    return rows


def nearest_points(offsets: Floats) -> tuple[Floats, Floats]:
    """For each chord between rows, how far along it is nearest to zero, and the point there."""
    starts, chords = offsets[:-1], offsets[1:] - offsets[:-1]
    along = -(starts * chords).sum(axis=-1) / np.maximum((chords**2).sum(axis=-1), 1e-30)
    along = np.minimum(1.0, np.maximum(0.0, along))
    return along, starts + along[..., None] * chords


def _tangent(problem: Problem, frame: Frame, cluster: int, side: Floats | None) -> Floats:
    """Zero or more: the height above the cluster's tangent plane, where the guide is nearest."""
    centre, velocity, radius, growth = (field[cluster] for field in problem.clusters)
    radius += problem.comfort.berth
    offsets = frame.positions - centre - (frame.nodes * frame.time)[:, None] * velocity
    along, points = nearest_points(offsets)
    if side is not None:  # Move the guide, so that it grazes the cluster on that side.
        miss = points[(points**2).sum(axis=1).argmin()]
        along, points = nearest_points(offsets + (radius - miss @ side) * side)
    normals = points / np.maximum(np.sqrt((points**2).sum(axis=1, keepdims=True)), 1e-30)
    since = along * frame.spans
    late = 0.5 * along * since  # the weight of the interval's last velocity in that point
    c, rows = frame.columns, frame.rows(1)
    rows[:, 0, c.position_before] = normals
    rows[:, 0, c.velocity_before] = normals * (since - late)[:, None]
    rows[:, 0, c.velocity] = normals * late[:, None]
    rows[:, 0, c.given], rows[:, 0, c.depth] = problem.comfort.berth / frame.length, 1.0
    when = (frame.nodes[:-1] + since) * frame.time
    rows[:, 0, c.stretch] = -(normals @ velocity + growth) * when / frame.length
    rows[:, 0, c.one] = -(normals @ centre + radius) / frame.length
    return rows


def _fuel(frame: Frame) -> Floats:
    """A second-order cone: the fuel is at least the impulse's size."""
    c, d = frame.columns, frame.positions.shape[1]
    rows = frame.rows(d + 1)
    rows[:, 0, c.fuel], rows[:, 1:, c.impulse] = 1.0, np.eye(d)
    return rows


def _speed(problem: Problem, frame: Frame) -> Floats:
    """A second-order cone: the speed limit, which at the last node is the arrival speed."""
    c, d, times = frame.columns, len(problem.position), frame.nodes[1:] * frame.time
    closing = problem.arrival_speed + problem.braking * (frame.time - times)
    # A craft that is too fast now is given time to slow down.
    slowing = np.sqrt(problem.velocity @ problem.velocity) - 0.5 * problem.acceleration * times
    limits = np.maximum(np.minimum(closing, problem.top_speed), slowing)
    limits[-1] = problem.arrival_speed
    rows = frame.rows(d + 1)
    rows[:, 0, c.stretch], rows[:, 1:, c.velocity] = limits * frame.time / frame.length, np.eye(d)
    return rows


def _cone(problem: Problem, frame: Frame) -> Floats:
    """A second-order cone: the line of sight."""
    c, d, cone = frame.columns, len(problem.position), problem.cone
    rows = frame.rows(d)
    # The comfort is measured at the guide's distance, so that giving it up is linear.
    room = -problem.comfort.slope * frame.positions[1:, 0] / frame.length
    rows[:, 0, c.x], rows[:, 0, c.one] = -cone.slope, cone.half_width / frame.length - room
    rows[:, 0, c.given], rows[:, 0, c.depth] = room, 1.0
    rows[:, 1:, c.across], rows[:, 1:, c.one] = np.eye(d - 1), -cone.axis / frame.length
    rows[:, 1:, c.stretch] = -frame.nodes[1:, None] * cone.velocity * (frame.time / frame.length)
    return rows


def _objective(problem: Problem, frame: Frame, delta_v: float) -> tuple[Any, Floats]:
    """The cost over the price of the guide's time, as Clarabel's P and q.

    With s for the stretch, the fuel's cost goes as 1 / s. That is replaced by its tangent at the
    guide's delta-v, and by (s - 1)², which is its curvature at the best arrival time.
    """
    c, unit = frame.columns, problem.time_price * frame.time
    prices = frame.rows(1)[:, 0]
    prices[:, c.fuel] = problem.fuel_price * frame.length / frame.time / unit
    prices[:, c.depth] = problem.intrusion_price * frame.length * frame.time * frame.spans / unit
    prices[:, c.given] = problem.comfort.price * frame.time * frame.spans / unit
    stretch = -1.0 - problem.fuel_price * delta_v / unit
    linear = np.append(prices[:, c.state.start : c.stretch], stretch)
    return _curvature(len(linear)), linear


@functools.cache
def _curvature(count: int) -> Any:
    from scipy.sparse import csc_array

    return csc_array(([2.0], [count - 1], [0] * count + [1]), shape=(count, count))


def _assemble(problem: Problem, frame: Frame, blocks: Floats) -> tuple[Any, Floats]:
    """Clarabel's A and b. The last variable is the stretch, and two last rows bound it."""
    from scipy.sparse import csc_array

    c, (intervals, height, _), first = frame.columns, blocks.shape, blocks[0]
    first[:, c.one] += first[:, c.position_before] @ problem.position / frame.length
    first[:, c.stretch] += (
        first[:, c.velocity_before] @ problem.velocity * frame.time / frame.length
    )
    first[:, c.before] = 0.0
    interval, row, column = np.nonzero(blocks[:, :, : c.one])
    values = np.append(-blocks[interval, row, column], [-1.0, 1.0])
    last_row, stretch = intervals * height, intervals * c.own
    # The state before an interval is the first of the previous interval's variables.
    within = np.where(column < c.state.start, column - c.own, column - c.state.start)
    variables = np.where(column == c.stretch, stretch, interval * c.own + within)
    rows = np.append(interval * height + row, [last_row, last_row + 1])
    variables = np.append(variables, [stretch, stretch])
    longest = min(MOST_STRETCH, problem.time_left / frame.time)
    constants = np.append(blocks[:, :, c.one], [-min(1.0 / MOST_STRETCH, longest), longest])
    order = np.argsort(variables, kind="stable")
    starts = np.searchsorted(variables[order], np.arange(stretch + 2))
    matrix = csc_array((values[order], rows[order], starts), shape=(last_row + 2, stretch + 1))
    return matrix, constants


def _cones(d: int, intervals: int, clusters: int) -> list[Any]:
    from clarabel import NonnegativeConeT, SecondOrderConeT, ZeroConeT

    norms = [SecondOrderConeT(d + 1), SecondOrderConeT(d + 1), SecondOrderConeT(d)]
    on_the_way = [ZeroConeT(2 * d), NonnegativeConeT(BOUNDS + clusters), *norms]
    at_the_port = [ZeroConeT(2 * d + 1), NonnegativeConeT(BOUNDS - 1 + clusters), *norms]
    return [*on_the_way * (intervals - 1), *at_the_port, NonnegativeConeT(2)]


def _call_clarabel(*program: Any) -> Floats | None:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    # The program is well scaled as it is posed, and the extras would double the time.
    settings.equilibrate_enable = settings.iterative_refinement_enable = False
    settings.presolve_enable = settings.chordal_decomposition_enable = False
    settings.direct_solve_method = "qdldl"
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TOLERANCE
    solution = clarabel.DefaultSolver(*program, settings).solve()
    return np.array(solution.x) if str(solution.status) in ("Solved", "AlmostSolved") else None


def _read(problem: Problem, frame: Frame, answer: Floats) -> Plan:
    c, duration = frame.columns, answer[-1] * frame.time
    found = frame.rows(1)[:, 0]
    found[:, c.state.start : c.stretch] = answer[:-1].reshape(-1, c.own) * frame.length
    return Plan(
        times=frame.nodes * duration,
        positions=np.vstack([problem.position, found[:, c.position]]),
        velocities=np.vstack([problem.velocity, found[:, c.velocity] / duration]),
        thrusts=found[:, c.impulse] / (frame.spans[:, None] * duration**2),
        intrusion=max(0.0, float(found[:, c.depth] @ frame.spans * duration)),
        crowding=float(found[:, c.given] @ frame.spans * duration / frame.length),
    )
