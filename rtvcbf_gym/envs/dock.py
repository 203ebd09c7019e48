"""The single docking environments: planar, 3-D and lidar, without and with a shield built in."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from rtvcbf_gym.constraints.records import RUNNING, TIMEOUT
from rtvcbf_gym.envs import common
from rtvcbf_gym.envs.assignment import calling_wrappers, refused_as
from rtvcbf_gym.envs.info import is_numeric, reset_part, single_info
from rtvcbf_gym.envs.settings import DockAttributes
from rtvcbf_gym.envs.spec import DockSpec
from rtvcbf_gym.envs.velocity import chosen_loop
from rtvcbf_gym.physics.constants import SPATIAL_THETA
from rtvcbf_gym.scenario.model import ScenarioSource
from rtvcbf_gym.shield.settings import ShieldSettings
from rtvcbf_gym.sim.hooks import NavigationError, Perturbation
from rtvcbf_gym.sim.interfaces import LIDAR, THRUST
from rtvcbf_gym.sim.simulation import ShieldCopies, Simulation, log_place
from rtvcbf_gym.support.checks import check_array, check_theta, fixed_error

_OUTCOME, _REWARD = log_place("outcome"), log_place("reward")


class CubeSatDockEnv(DockAttributes, gym.Env[Any, Any]):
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
    `info["outcome"]` is `docked`, `hard_contact`, `debris`, `los`, `speed` or `out_of_range`
    (terminated), or `timeout` (truncated).

    Args:
        scenario: A built-in name, a `Scenario`, or the path of a scenario file.
        theta: The bound on the thrust error, in [0, 1). `set_theta` changes it later.
        perturbation: The thrust error's name, or a callable `phi(u, t, state) -> w` in newtons.
        policy_period: Seconds for each step; a multiple of the tick. By default, about 1 s.
        terminate_on_violation: If False, the craft flies on through debris and walls.
        render_mode: None, `rgb_array` or `human`.
        reward_weights: Weights, by term, that replace the defaults.
        action: `thrust`, or `velocity` for the action of `VelocityAction`.
        top_speed, gain: With `action="velocity"`, the arguments of `VelocityAction`.
        info: `default`, or `numeric` for only numbers, under the same keys at reset and each step.
        navigation_error: How the sensors err within the scenario's bounds: `none`, `bias`,
            `drifting`, `white`, `hostile`, `mixed`, or a callable `f(t, state) -> error`.
    """

    _dimensions, _interface = 2, THRUST
    metadata = {"render_modes": common.RENDER_MODES, "render_fps": common.RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioSource = "random",
        theta: float = 0.75,
        perturbation: str | Perturbation = "mixed",
        policy_period: float | None = None,
        terminate_on_violation: bool = True,
        render_mode: str | None = None,
        reward_weights: Mapping[str, float] | None = None,
        action: str | None = None,
        top_speed: float | None = None,
        gain: float | None = None,
        info: str = "default",
        navigation_error: str | NavigationError = "mixed",
    ) -> None:
        self._numeric = is_numeric(info)
        self._loop = chosen_loop(action, top_speed, gain, self._interface)
        self._screen = common.Screen(render_mode)
        self._simulation = Simulation(
            1,
            common.scenario_for(self._dimensions, scenario),
            check_theta(theta),
            perturbation,
            policy_period,
            terminate_on_violation,
            reward_weights,
            navigation_error,
            interface=self._interface,
        )
        self.render_mode = render_mode
        self.action_space = common.action_space(self._loop, self._dimensions)
        self.observation_space = common.observation_space(self._dimensions, self._interface)
        self._shield = self.add_shield(ShieldSettings("none"))
        self._reports: list[dict[str, Any]] | None = None  # See `under_shield`.
        self._theta_on_wrappers = np.nan
        self._spec: EnvSpec | None = None
        self._drawn_action = np.zeros(self._dimensions)  # The last one that was not refused.
        self._trail: list[Any] = []
        self._running = False

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = DockSpec.of(spec) if type(spec) is EnvSpec else spec

    @property
    def observation(self) -> Any:
        """The latest observation, as no wrapper has changed it."""
        return self._simulation.first_observation.copy()

    @property
    def known_debris(self) -> Any:
        """A row for each known cluster, as estimated now: position, velocity, radius, growth."""
        tracks = self._simulation.batch.tracks[0]
        known = tracks[tracks["known"]]
        vectors = known["position"][:, : self._dimensions], known["velocity"][:, : self._dimensions]
        return np.column_stack([*vectors, known["radius"], known["growth"]])

    @property
    def mean_anomaly(self) -> float:
        """The target's at the start of this episode, in radians."""
        return float(self._simulation.batch.crafts["target"]["first_mean_anomaly"][0])

    def add_shield(self, settings: ShieldSettings) -> ShieldCopies:
        """A shield to pass to `under_shield`."""
        return self._simulation.add_shield(settings)

    def under_shield(
        self, shield: ShieldCopies, call: Callable[..., Any], *arguments: Any
    ) -> tuple[Any, list[dict[str, Any]]]:
        """Make a call, during which `shield` filters every tick.

        It returns the call's result, and the `info` of each reset and step that the call led to.
        """
        own = self._shield
        reports: list[dict[str, Any]] = []
        self._shield, self._reports = shield, reports
        try:
            return call(*arguments), reports
        finally:
            self._shield, self._reports = own, None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        simulation, state = self._simulation, common.start_state(options)
        if state is not None:  # A dry run, so that a refused start changes nothing.
            rng = self.np_random if seed is None else gym.utils.seeding.np_random(seed)[0]
            simulation.draw(copy.deepcopy(rng), state)
        self._heed_wrappers()
        with self._stream_kept() if callable(simulation.navigation_error) else nullcontext():
            super().reset(seed=seed)
            simulation.name_episode(0, seed)
            simulation.start([0], simulation.draw(self.np_random, state)[None], self._shield)
        self._running, simulation.own_actions[0], self._trail = True, 0.0, []
        if self._numeric:
            simulation.log_start([0])
        info = single_info(simulation, self._shield.active, self._numeric)
        info = reset_part(info, self._numeric)
        self._tell(info)
        return simulation.first_observation.copy(), info

    @contextmanager
    def _stream_kept(self) -> Iterator[None]:
        """If the start is refused, the random stream is as it was."""
        stream, seed = self.np_random, self._np_random_seed
        place = stream.bit_generator.state
        try:
            yield
        except BaseException:
            stream.bit_generator.state = place
            self._np_random, self._np_random_seed = stream, seed
            raise

    def _heed_wrappers(self) -> None:
        """Take over a theta that was assigned to a wrapper, and refuse any other setting there."""
        wrappers = calling_wrappers(self)
        for attributes in wrappers:
            for name, value in list(attributes.items()):
                if meant := refused_as(name, value):
                    del attributes[name]
                    actual = getattr(self, name, None)
                    if actual is None or value not in (actual, getattr(actual, "name", actual)):
                        raise fixed_error(name, meant)
        wrappers = [attributes for attributes in wrappers if "theta" in attributes]
        for attributes in wrappers:
            if not np.array_equal(attributes["theta"], self._theta_on_wrappers):
                self.set_theta(attributes["theta"])
        if wrappers:  # Their attribute hides this one from `get_attr`, so it must stay true.
            self._theta_on_wrappers = float(self._simulation.coming_thetas[0])
            for attributes in wrappers:
                attributes["theta"] = self._theta_on_wrappers

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        simulation, shape = self._simulation, (self._dimensions,)
        if self._loop is not None:
            checked = check_array(action, shape, "the action")
            self._loop.step(simulation, checked[None], self._shield)
        else:
            if type(action) is not np.ndarray or action.shape != shape or action.dtype.kind != "f":
                action = check_array(action, shape, "the action")
            simulation.first_action[...] = action
            simulation.step(simulation.own_actions, self._shield)
        info = single_info(simulation, self._shield.active, self._numeric)
        outcome = simulation.log_integers[_OUTCOME]
        reward = simulation.log_floats.item(_REWARD)
        if outcome != RUNNING:
            self._running = False
        if self._reports is not None or self.render_mode is not None:
            self._tell(info)
        terminated, truncated = outcome != RUNNING and outcome != TIMEOUT, outcome == TIMEOUT
        return simulation.first_observation.copy(), reward, terminated, truncated, info

    def _tell(self, info: dict[str, Any]) -> None:
        if self._reports is not None:
            self._reports.append(info.copy())
        if self.render_mode is not None:
            self._drawn_action = self._simulation.own_actions[0].copy()
            self._trail.append(info["state"][: self._dimensions].copy())
            if self.render_mode == "human":
                self.render()

    def render(self) -> Any:
        self._screen.use(self.render_mode)
        return self._screen.draw(self._simulation, 0, self._drawn_action, self._trail)

    def close(self) -> None:
        self._screen.close()


class ShieldedDockEnv(CubeSatDockEnv):
    """`CubeSatDock-v0` with the shield of `RTVCBFShield` built in, so that no wrapper can drop it.

    It takes the environment's keywords, and `shield` (the mode, or your own), `shield_theta`,
    `alpha`, `solver` and `correction_penalty`.
    """

    def __init__(self, **keywords: Any) -> None:
        settings = common.take_shield(keywords, "guarded", self._interface)
        super().__init__(**keywords)
        self._shield = self.add_shield(settings)


class CubeSatDock3DEnv(CubeSatDockEnv):
    """`CubeSatDock-v0` in three dimensions, with its keywords and its `info` keys.

    The action has three values, and the state is `[x, y, z, vx, vy, vz]`. The observation has 91:
    eleven for the craft, and ten for each of the eight nearest known clusters, or zeros. The speed
    of a contact is measured against the moving port.
    """

    _dimensions = 3

    def __init__(
        self, scenario: ScenarioSource = "field", theta: float = SPATIAL_THETA, **keywords: Any
    ) -> None:
        super().__init__(scenario=scenario, theta=theta, **keywords)


class ShieldedDock3DEnv(CubeSatDock3DEnv, ShieldedDockEnv):
    """`CubeSatDock3D-v0` with the shield built in, and the keywords of `CubeSatDockShielded-v0`."""


class CubeSatDockLidarEnv(CubeSatDock3DEnv):
    """`CubeSatDock3D-v0`, with its keywords and its `info` keys, as a task for a stock learner.

    ## Action
    `Box(-1, 1, (3,))`: a velocity along the line of sight to the port, and across it. It is
    held for about 5 s, and a linear loop sets the thrust once a second to follow it.

    ## Observation
    53 float32 values: ten for the craft, and the nearness of the debris along each of 43 rays.

    ## Reward
    The same terms with other weights. A shield charges for its corrections.
    """

    _interface = LIDAR


class ShieldedDockLidarEnv(CubeSatDockLidarEnv, ShieldedDockEnv):
    """`CubeSatDockLidar-v0` with the shield built in."""
