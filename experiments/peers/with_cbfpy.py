"""CBFpy's safety filter: a quadratic program over barriers of relative degree one and two."""

import functools
from typing import Any

import cbfpy
import jax.numpy as jnp
import numpy as np

from experiments.peers.problem import Peer, Problem, Settings
from rtvcbf_gym import Scenario

TOLERANCE = 1e-8


class _Config(cbfpy.CBFConfig):
    """Its gains take no state, so they come as an argument."""

    def __init__(self, problem: Problem) -> None:
        self.problem, limit = problem, np.ones(problem.n)
        super().__init__(
            problem.size,
            problem.n,
            -limit,
            limit,
            solver_tol=TOLERANCE,
            backend="elastiqp",
            init_args=(np.ones(3),),
        )

    def f(self, z: Any, rates: Any) -> Any:
        return self.problem.motion(z)

    def g(self, z: Any, rates: Any) -> Any:
        return jnp.asarray(self.problem.thrust)

    def h_1(self, z: Any, rates: Any) -> Any:
        return self.problem.spare_speed(z)[None]

    def h_2(self, z: Any, rates: Any) -> Any:
        return self.problem.clearances(z)

    def alpha(self, h: Any, rates: Any) -> Any:
        return jnp.where(jnp.arange(len(h)) == 0, rates[2], rates[1]) * h

    def alpha_2(self, h: Any, rates: Any) -> Any:
        return rates[0] * h


@functools.cache
def safety_filter(scenario: Scenario) -> Any:
    return cbfpy.CBF.from_config(_Config(Problem(scenario))).safety_filter


class CBFpy(Peer):
    @functools.cached_property
    def _solve(self) -> Any:
        return safety_filter(self.scenario)

    def filter(self, z: Any, u: Any) -> Any:
        return self._solve(z, u, z[-len(Settings._fields) :][:3])
