"""One tick of a shield: from the policy's command to the one that is applied."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.shield.certificate import backup_push
from rtvcbf_gym.shield.guard import (
    Situation,
    assess,
    backup_slack,
    nearest_passing,
    search,
    slack,
)
from rtvcbf_gym.shield.rows import steering_margin, write_rows
from rtvcbf_gym.shield.settings import (
    CERTIFIED,
    GUARDED_MODE,
    NO_AUTHORITY,
    NO_ESCAPE,
    NO_GUARD,
    Memory,
)
from rtvcbf_gym.socp.exact import Row, Solution, solve_rows
from rtvcbf_gym.socp.status import CORRECTED, GUARDED
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.plane import scale


class Decision(NamedTuple):
    u: complex
    status: int
    certificate: int


@inlined
def first_margin(at: Situation) -> float:
    if at.shield.mode == GUARDED_MODE and at.shield.has_authority:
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
    if not at.shield.has_authority:
        return Decision(u, status, NO_AUTHORITY)
    push = scale(TICK / at.world.mass, u)
    escape = assess(at, memory.escape, 0.0)
    if not slack(at, escape, push) >= 0.0:
        escape = search(at, memory, fan, push, escape)
        memory.escape = escape.velocity
        if not slack(at, escape, push) >= 0.0:
            memory.was_guarding = True
            safe = backup_push(at.shield, at.craft.velocity, escape.velocity)
            if slack(at, escape, safe) >= 0.0:
                u = scale(at.world.mass / TICK, nearest_passing(at, escape, push, safe))
                return Decision(u, max(status, GUARDED), CERTIFIED)
            if escape.limit < 0.0 and at.speed <= at.world.docking_speed:
                return Decision(u, status, NO_ESCAPE)  # Speed is not the trouble.
            return Decision(_best_effort(at, rows, safe), max(status, GUARDED), NO_ESCAPE)
    memory.was_guarding = False
    return Decision(u, status, CERTIFIED)


@compiled
def _best_effort(at: Situation, rows: Sequence[Row], brake: complex) -> complex:
    """Too fast for every tube: brake toward the most promising one, as far as the rows allow."""
    write_rows(at.world, at.shield, at.craft, at.barriers, 0.0, rows)
    return solve_rows(rows, scale(at.world.mass / TICK, brake), at.world.max_thrust).u


@compiled
def certify(at: Situation, memory: Memory, fan: Any) -> int:
    """Whether the present state is certified: whether some backup law passes from it."""
    if at.shield.mode != GUARDED_MODE:
        return NO_GUARD
    if not at.shield.has_authority:
        return NO_AUTHORITY
    escape = search(at, memory, fan, 0j, assess(at, memory.escape, 0.0))
    memory.escape = escape.velocity
    return CERTIFIED if backup_slack(at, escape) >= 0.0 else NO_ESCAPE
