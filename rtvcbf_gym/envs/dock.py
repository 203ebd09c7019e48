"""The single docking environment, without and with a shield built in."""

import copy
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from rtvcbf_gym.envs import common
from rtvcbf_gym.envs.info import copy_infos, reset_part, step_info
from rtvcbf_gym.envs.velocity import chosen_loop
from rtvcbf_gym.scenario.model import Scenario, ScenarioSource
from rtvcbf_gym.shield.settings import ShieldSettings
from rtvcbf_gym.sim.hooks import Perturbation
from rtvcbf_gym.sim.records import APPLIED, RUNNING, STATE, TIMEOUT
from rtvcbf_gym.sim.simulation import Armed, Simulation
from rtvcbf_gym.support.checks import check_array, check_theta


class CubeSatDockEnv(gym.Env[Any, Any]):
    """A CubeSat docks past moving, growing debris, inside a moving line-of-sight cone.

    ## Action
    `Box(-1, 1, (2,))`: radial and along-track thrust, times the full thrust and then scaled into
    the ball. It is held for `policy_period`. The force that acts is u + w, with |w| <= theta |u|.

    ## Observation
    32 float32 values of order 1: eight for the craft (position, velocity, time left, place in the
    cone), and eight for each of the three nearest debris clusters, or zeros.

    ## Reward
    The sum of the terms `progress`, `fuel`, `time`, `docking` and `failure`, each in `info`.

    ## Start
    Drawn from the scenario, or given as `reset(options={"state": [px, py, vx, vy]})`.

    ## End
    `info["outcome"]` is `docked`, `hard_contact`, `debris`, `los` or `out_of_range` (terminated),
    or `timeout` (truncated).

    Args:
        scenario: A built-in name, a `Scenario`, or the path of a scenario file.
        theta: The bound on the thrust error, in [0, 1).
        perturbation: The thrust error's name, or a callable `phi(u, t, state) -> w` in newtons.
        policy_period: Seconds for each step; a multiple of the 0.1 s tick.
        terminate_on_violation: If False, the craft flies on through debris and walls.
        render_mode: None, `rgb_array` or `human`.
        reward_weights: Weights, by term, that replace the defaults.
        action: `thrust`, or `velocity` for the action of `VelocityAction`.
        top_speed, gain: With `action="velocity"`, the arguments of `VelocityAction`.
    """

    metadata = {"render_modes": common.RENDER_MODES, "render_fps": common.RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioSource = "random",
        theta: float = 0.75,
        perturbation: str | Perturbation = "mixed",
        policy_period: float = 1.0,
        terminate_on_violation: bool = True,
        render_mode: str | None = None,
        reward_weights: Mapping[str, float] | None = None,
        action: str = "thrust",
        top_speed: float | None = None,
        gain: float | None = None,
    ) -> None:
        self._loop = chosen_loop(action, top_speed, gain)
        self._screen = common.Screen(render_mode)
        self._simulation = Simulation(
            1,
            scenario,
            check_theta(theta),
            perturbation,
            policy_period,
            terminate_on_violation,
            reward_weights,
        )
        self.render_mode = render_mode
        self.action_space = common.action_space(self._loop)
        self.observation_space = common.observation_space()
        self._shield: Armed = self._simulation.arm(ShieldSettings("none"))
        # While an `RTVCBFShield` is at work, it is told of each reset and step through this list.
        self._reports: list[dict[str, Any]] | None = None
        self._action = np.zeros((1, 2))
        self._trail: list[Any] = []
        self._running = False

    @property
    def scenario(self) -> Scenario:
        return self._simulation.scenario

    @property
    def theta(self) -> float:
        return float(self._simulation.batch.crafts["theta"][0])

    @property
    def shield_theta(self) -> float:
        """The theta that is assumed on board: the plant's, unless a shield was given its own."""
        return float(self._shield.records["theta"][0])

    @property
    def observation(self) -> Any:
        """The latest observation, as no wrapper has changed it."""
        return self._simulation.batch.observations[0].copy()

    @property
    def policy_period(self) -> float:
        return self._simulation.policy_period

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        simulation, state = self._simulation, common.start_state(options)
        if state is not None:  # A dry run, so that a refused start changes nothing.
            rng = self.np_random if seed is None else gym.utils.seeding.np_random(seed)[0]
            simulation.draw(copy.deepcopy(rng), state)
        super().reset(seed=seed)
        simulation.start([0], simulation.draw(self.np_random, state)[None], self._shield)
        self._running, self._action[0], self._trail = True, 0.0, []
        info = reset_part(copy_infos(simulation.batch, self._shield.active)[0])
        self._tell(info)
        return simulation.batch.observations[0].copy(), info

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        if self._loop is not None:
            checked = check_array(action, (2,), "the action")
            action = self._loop.follow(self.scenario, self.policy_period, checked, self.observation)
        elif type(action) is not np.ndarray or action.shape != (2,) or action.dtype.kind != "f":
            action = check_array(action, (2,), "the action")
        actions = action.astype(np.float64)[None]
        self._simulation.step(actions, self._shield)
        self._action = actions
        batch = self._simulation.batch
        log, vectors = batch.logs.item(0), batch.vectors[0].copy()
        info = step_info(log, vectors[STATE], vectors[APPLIED], self._shield.active, False)
        outcome, reward = log[0], log[1]
        self._running = outcome == RUNNING
        self._tell(info)
        terminated = outcome != RUNNING and outcome != TIMEOUT
        return batch.observations[0].copy(), reward, terminated, outcome == TIMEOUT, info

    def _tell(self, info: dict[str, Any]) -> None:
        if self._reports is not None:
            self._reports.append(dict(info))
        if self.render_mode is not None:
            self._trail.append(info["state"][:2].copy())
            if self.render_mode == "human":
                self.render()

    def render(self) -> Any:
        return self._screen.draw(self._simulation, 0, self._action[0], self._trail)

    def close(self) -> None:
        self._screen.close()


class ShieldedDockEnv(CubeSatDockEnv):
    """`CubeSatDock-v0` with the shield of `RTVCBFShield` built in, so that no wrapper can drop it.

    It takes the environment's keywords, and `shield` (the mode), `shield_theta`, `alpha`, `solver`
    and `correction_penalty`.
    """

    def __init__(self, **keywords: Any) -> None:
        settings = common.take_shield(keywords, "guarded")
        super().__init__(**keywords)
        self._shield = self._simulation.arm(settings)
