"""The explicit active set invariance filter of `run-time-assurance`."""

import functools
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from run_time_assurance.constraint import (
    ConstraintModule,
    HOCBFConstraintHelper,
    PolynomialConstraintStrengthener,
)
from run_time_assurance.rta import ExplicitASIFModule

from experiments.peers.problem import Peer, Problem
from rtvcbf_gym import Scenario

# With no slack it passes the pilot's command whenever its program has no solution. This weight on
# the slack's square makes it give way only then.
SLACK_PRIORITY = 1e12


class _Constraint(ConstraintModule):
    def __init__(self, function: Callable[[Any], Any], **keywords: Any) -> None:
        self.function = function
        super().__init__(**keywords)

    def _compute(self, state: Any, params: Any) -> Any:
        return self.function(state)


class _Filter(ExplicitASIFModule):
    def __init__(self, problem: Problem, rates: tuple[float, ...]) -> None:
        self.problem = problem
        self.rates = [PolynomialConstraintStrengthener([0.0, rate]) for rate in rates]
        super().__init__(control_dim=problem.n, control_bounds_low=-1.0, control_bounds_high=1.0)

    def _setup_constraints(self) -> OrderedDict[str, ConstraintModule]:
        problem, (first, second, speed) = self.problem, self.rates
        # Inside a margin the same gain holds, as in the other package, and not ten times it.
        soft = {"slack_priority_scale": SLACK_PRIORITY, "bias_negative": 0.0}
        found = OrderedDict(
            speed=_Constraint(problem.spare_speed, alpha=speed, alpha_negative=speed, **soft)
        )
        for i in range(len(problem.walls) + problem.clusters):
            clearance = _Constraint(lambda z, i=i: problem.clearances(z)[i])
            closing = HOCBFConstraintHelper(clearance, problem.motion, first)
            found[f"clearance {i}"] = _Constraint(
                lambda z, closing=closing: closing(z, {}),
                alpha=second,
                alpha_negative=second,
                **soft,
            )
        return found

    def _update_constraint_values(self, state: Any, stale: bool = False) -> None:
        """These are for its log alone, and would take most of a call."""

    def state_transition_system(self, state: Any) -> Any:
        return self.problem.motion(state)

    def state_transition_input(self, state: Any) -> Any:
        return jnp.asarray(self.problem.thrust)


@functools.lru_cache(maxsize=8)
def _filter(scenario: Scenario, rates: tuple[float, ...]) -> _Filter:
    return _Filter(Problem(scenario), rates)


class RunTimeAssurance(Peer):
    @functools.cached_property
    def _module(self) -> _Filter:
        return _filter(self.scenario, self.settings[:3])

    def filter(self, z: Any, u: Any) -> Any:
        return self._module.filter_control(z, self.scenario.tick, u)
