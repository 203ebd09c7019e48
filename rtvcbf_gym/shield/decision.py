"""One tick of a shield: from the policy's command to the one that is applied."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from rtvcbf_gym.physics.constants import EARTH_RADIUS, TICK
from rtvcbf_gym.physics.dynamics import Arc
from rtvcbf_gym.shield.bounds import impulse, recall, store
from rtvcbf_gym.shield.certificate import backup_push, spread
from rtvcbf_gym.shield.guard import (
    Escape,
    Situation,
    assess,
    backup_for,
    backup_slack,
    nearest_passing,
    search,
    slack,
)
from rtvcbf_gym.shield.rows import steering_margin, write_rows
from rtvcbf_gym.shield.settings import (
    CERTIFIED,
    DOUBTED,
    GUARDED_MODE,
    MODEL_MISMATCH,
    NO_AUTHORITY,
    NO_ESCAPE,
    NO_GUARD,
    UNVERIFIED,
    VERIFIED,
    Memory,
    Shield,
)
from rtvcbf_gym.socp.exact import Row, Solution, solve_rows
from rtvcbf_gym.socp.status import CORRECTED, GUARDED
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.plane import dot, norm, scale

# More (m) than the drift moves a craft in a tick, within half the Earth's radius of the target.
DRIFT_TRAVEL = 1.0


class Decision(NamedTuple):
    u: complex
    status: int
    certificate: int


@inlined
def _has_authority(at: Situation) -> bool:
    return -at.craft.position.real < at.shield.deepest


@inlined
def first_margin(at: Situation) -> float:
    if at.shield.mode == GUARDED_MODE and _has_authority(at):
        return steering_margin(at.world, at.shield, at.craft, at.speed)
    return 0.0


@inlined
def project_command(at: Situation, rows: Sequence[Row], u0: complex) -> Solution:
    """Solve the SOCP. The verdict and the required thrust are those of the paper's rows.

    Under the guard, rows with a margin are tried first. They are tighter than the paper's, so a
    solution to them shows that the paper's program is feasible too.
    """
    margin = first_margin(at)
    required = write_rows(at.world, at.shield, at.craft, at.barriers, margin, rows)
    solution = solve_rows(rows, u0, at.world.max_thrust)
    if solution.status > CORRECTED and margin > 0.0:
        write_rows(at.world, at.shield, at.craft, at.barriers, 0.0, rows)
        solution = solve_rows(rows, u0, at.world.max_thrust)
    return Solution(solution.u, solution.status, required)


@inlined
def decide(
    at: Situation, memory: Memory, fan: Any, rows: Sequence[Row], u: complex, status: int
) -> Decision:
    """Pass the SOCP's command `u` through the guard, if the shield has one."""
    if at.shield.mode != GUARDED_MODE:
        return Decision(u, status, NO_GUARD)
    push = scale(TICK / at.world.mass, u)
    escape = assess(at, recall(memory), 0.0)
    if not slack(at, escape, push) >= 0.0:
        if memory.standing == UNVERIFIED and not _has_authority(at):
            return Decision(u, status, NO_AUTHORITY)
        escape = search(at, memory, fan, push, escape)
        if not slack(at, escape, push) >= 0.0:
            memory.was_guarding = True
            safe = backup_push(at.shield, at.craft.velocity, escape.backup.velocity)
            if not slack(at, escape, safe) >= 0.0:
                return _without_escape(at, memory, rows, escape, Decision(u, status, NO_ESCAPE))
            store(memory, escape.backup)
            memory.standing = VERIFIED
            u = scale(at.world.mass / TICK, nearest_passing(at, escape, push, safe))
            return Decision(u, max(status, GUARDED), CERTIFIED)
        store(memory, escape.backup)
    memory.standing, memory.was_guarding = VERIFIED, False
    return Decision(u, status, CERTIFIED)


@compiled
def _without_escape(
    at: Situation, memory: Memory, rows: Sequence[Row], best: Escape, wish: Decision
) -> Decision:
    """Nothing passes. A backup that once did is flown until another does."""
    if memory.standing == UNVERIFIED:
        store(memory, best.backup)
        if best.limit < 0.0 and at.speed <= at.world.docking_speed:
            return wish  # Speed is not the trouble.
    u = scale(at.world.mass / TICK, backup_push(at.shield, at.craft.velocity, memory.velocity))
    if memory.standing != VERIFIED:  # Its tube is not known to be clear, so the rows have a say.
        write_rows(at.world, at.shield, at.craft, at.barriers, 0.0, rows)
        u = solve_rows(rows, u, at.world.max_thrust).u
    return Decision(u, max(wish.status, GUARDED), NO_ESCAPE)


@compiled
def certify(at: Situation, memory: Memory, fan: Any) -> int:
    """Begin an episode. Its state is certified if some backup law passes from it."""
    memory.standing, memory.turn, memory.was_guarding = UNVERIFIED, 0, False
    if at.shield.mode != GUARDED_MODE:
        return NO_GUARD
    store(memory, backup_for(at, 0j))
    if not _has_authority(at):
        return NO_AUTHORITY
    escape = search(at, memory, fan, 0j, assess(at, recall(memory), 0.0))
    store(memory, escape.backup)
    if not backup_slack(at, escape) >= 0.0:
        return NO_ESCAPE
    memory.standing = VERIFIED
    return CERTIFIED


@inlined
def review(
    shield: Shield, memory: Memory, certificate: int, arc: Arc, after: complex, push: complex
) -> int:
    """A flown tick's certificate: void if the velocity `after` it is not one that (3) predicts."""
    speed, j0 = norm(arc.velocity), memory.j0
    if certificate != CERTIFIED:  # The craft may be anywhere.
        reach = norm(arc.start) + (speed + 2.0 * shield.full_push) * TICK + DRIFT_TRAVEL
        j0 = impulse(shield, reach) if reach < 0.5 * EARTH_RADIUS else math.inf
    miss, allowed = after - arc.velocity - push, spread(shield, j0, speed, push)
    if dot(miss, miss) <= allowed * allowed:
        return certificate
    if memory.standing == VERIFIED:
        memory.standing = DOUBTED
    return MODEL_MISMATCH
