"""Everything that fixes a training run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rtvcbf_gym.agents.features import FeatureSpec
from rtvcbf_gym.observations.nearest import DEBRIS_SLOTS
from rtvcbf_gym.physics.noise import SHAPES
from rtvcbf_gym.scenario.loading import load_scenario
from rtvcbf_gym.scenario.model import Scenario, plain_settings
from rtvcbf_gym.sim.interfaces import INTERFACES, LIDAR, THRUST
from rtvcbf_gym.sim.reward import DEFAULT_WEIGHTS
from rtvcbf_gym.support.checks import (
    InputError,
    check_count,
    check_name,
    check_non_negative,
    check_positive,
    check_theta,
    is_number,
)

_COMMON: dict[str, Any] = {
    "action_scale": 0.1,
    "correction_penalty": 0.0,
    **{f"reward_{name}": weight for name, weight in DEFAULT_WEIGHTS.items()},
}
# `action_scale` is the action that a network output of 1 stands for. A good docking uses a few
# hundredths of the full thrust, which an unscaled network would step over at every update.
_ON_THRUST: dict[str, dict[str, Any]] = {
    "ppo": _COMMON
    | {
        "n_envs": 64,
        "n_steps": 128,
        "batch_size": 1024,
        "n_epochs": 6,
        "learning_rate": 7e-4,
        "gamma": 0.997,
        "gae_lambda": 0.95,
        "clip_range": 0.2,
        "ent_coef": 0.0,
        "log_std_init": -0.7,
        "width": 64,
    },
    "sac": _COMMON
    | {
        "action_scale": 0.2,
        "n_envs": 16,
        "batch_size": 256,
        "buffer_size": 300_000,
        "learning_starts": 5_000,
        "gradient_steps": 2,
        "learning_rate": 7e-4,
        "gamma": 0.995,
        "tau": 0.01,
        "width": 64,
    },
}
# With no discount and no prize for docking, a pilot's return is the flight's cost, but for what
# keeps it clear of the shield. The progress term only levels the value along the way.
_PILOT: dict[str, Any] = {
    "correction_penalty": 1.0,
    "corrected_step_penalty": 0.01,
    "arrival_penalty": 0.4,
    "impact_penalty": 1.0,
    **{f"reward_{name}": weight for name, weight in DEFAULT_WEIGHTS.items()},
    "reward_progress": 2.0,
    "reward_docking": 0.0,
    "reward_failure": 3.0,
    "hold": 0.06,
    "n_envs": 512,
    "n_steps": 32,
    "batch_size": 4096,
    "n_epochs": 4,
    "learning_rate": 3e-3,
    "gamma": 1.0,
    "gae_lambda": 0.98,
    "clip_range": 0.2,
    "ent_coef": 0.0,
    "log_std_init": -1.0,
    "log_std_final": -1.7,
    "width": 64,
}
# Among many clusters a beginner is often corrected or stuck. At the planar prices it learns to back
# out of range at once, which is cheaper than its first attempts to get through.
_SPATIAL_PILOT: dict[str, Any] = {
    "reward_progress": 8.0,
    "reward_failure": 8.0,
    # The sensors' noise makes the guard correct even a good flight. At the planar charges a pilot
    # avoids that by crawling.
    "correction_penalty": 0.0,
    "corrected_step_penalty": 0.004,
    "arrival_penalty": 0.2,
    # A decision is dear to simulate, so more is learned from each.
    "n_envs": 256,
    "n_steps": 16,
    "batch_size": 1024,
    "n_epochs": 8,
    "learning_rate": 2e-3,
    "gae_lambda": 0.9,
    "log_std_init": -1.1,
    "log_std_final": -2.5,
}
SPATIAL_PILOT_STEPS, SPATIAL_PILOT_THETAS = 600_000, (0.4, 0.5)
_LIDAR_REWARD: dict[str, Any] = {
    "correction_penalty": INTERFACES[LIDAR].correction_penalty,
    "corrected_step_penalty": 0.0,
    **{f"reward_{name}": weight for name, weight in INTERFACES[LIDAR].reward_weights.items()},
}
# Progress pays about what a good flight costs, so that the discount does not urge haste.
_LIDAR_PPO = _LIDAR_REWARD | {
    "reward_progress": 2.5,
    "reward_docking": 0.0,
    # A flight that the guard holds for long would swamp a charge that goes only by size.
    "correction_penalty": 2.0,
    "corrected_step_penalty": 0.1,
    "n_envs": 128,
    "n_steps": 16,
    "batch_size": 512,
    "n_epochs": 6,
    "learning_rate": 1.2e-3,
    "gamma": 0.98,
    "gae_lambda": 0.8,
    "clip_range": 0.2,
    "ent_coef": 0.0,
    "log_std_init": -0.8,
    "log_std_final": -2.3,
    "width": 64,
}
_LIDAR_SAC = {k: v for k, v in _ON_THRUST["sac"].items() if k != "action_scale"} | _LIDAR_REWARD
_CONSTRAINT = {"reward_failure": 0.0, "failure_limit": 0.05, "multiplier_rate": 0.3}
LAGRANGIAN = "ppo-lagrangian"
# By algorithm, and then by its action. The default is the first that fits the scenario and has all
# the hyperparameters that were given.
HYPERPARAMETERS = {
    "ppo": {LIDAR: _LIDAR_PPO, "velocity": _PILOT, "thrust": _ON_THRUST["ppo"]},
    "sac": {LIDAR: _LIDAR_SAC | {"gamma": 0.98}, "thrust": _ON_THRUST["sac"]},
    LAGRANGIAN: {LIDAR: _LIDAR_PPO | _CONSTRAINT},
}
DEFAULT_STEPS = {"ppo": 2_000_000, "sac": 500_000, LAGRANGIAN: 2_000_000}
_SHARES = (
    "action_scale", "hold", "gamma", "gae_lambda", "tau", "learning_rate", "clip_range",
    "failure_limit",
)  # fmt: skip
MAX_SEED = 2**32 - 1  # NumPy's global generator, which Stable-Baselines3 seeds, takes no more.
FIRST_SEED = 2**62  # of training's episodes, where no evaluation seed will meet them


@dataclass(frozen=True)
class TrainSettings:
    algorithm: str = "ppo"
    shield: str = "guarded"
    # The copies are spread from low to high. Left empty, it is the default for the dimensions.
    theta: tuple[float, ...] = ()
    steps: int = DEFAULT_STEPS["ppo"]  # `rtvcbf train` takes `default_steps`.
    seed: int = 0
    scenario: Scenario = field(default_factory=lambda: load_scenario("random"))
    perturbation: str = "mixed"
    policy_period: Any = None  # Left out, it is the interface's default.
    overrides: Mapping[str, Any] = field(default_factory=dict)  # of `HYPERPARAMETERS`
    action: str = ""  # `lidar`, `velocity` (a pilot) or `thrust`. Left empty, it is the default.
    navigation_error: str = "mixed"

    def __post_init__(self) -> None:
        actions = HYPERPARAMETERS[check_name(self.algorithm, HYPERPARAMETERS, "algorithm")]
        if not self.action:
            is_planar = self.scenario.dimensions == 2
            usual = [name for name in actions if not (is_planar and name == LIDAR)] or [LIDAR]
            fitting = [name for name in usual if self.overrides.keys() <= actions[name].keys()]
            object.__setattr__(self, "action", (fitting or usual)[0])
        check_name(self.action, actions, f"action for {self.algorithm}")
        if self.policy_period is None:
            period = INTERFACES[self.interface].default_period(self.scenario)
            object.__setattr__(self, "policy_period", period)
        check_name(self.navigation_error, SHAPES, "navigation_error")
        if not len(self.theta):
            one = (self.scenario.default_theta,) * 2
            object.__setattr__(self, "theta", SPATIAL_PILOT_THETAS if self._pilot_3d else one)
        low, high = (check_theta(value) for value in self.theta)
        if low > high:
            raise InputError(f"the range of theta must go from low to high, got {low}:{high}")
        check_count(self.steps, "steps")
        if check_count(self.seed, "seed", 0) > MAX_SEED:
            raise InputError(f"seed must be at most {MAX_SEED}, got {self.seed}")
        for name, value in self.overrides.items():
            _check_hyperparameter(actions[self.action], name, value)

    @property
    def interface(self) -> str:
        return LIDAR if self.action == LIDAR else THRUST

    @property
    def _pilot_3d(self) -> bool:
        return self.action == "velocity" and self.scenario.dimensions == 3

    @property
    def default_steps(self) -> int:
        return SPATIAL_PILOT_STEPS if self._pilot_3d else DEFAULT_STEPS[self.algorithm]

    @property
    def hyperparameters(self) -> dict[str, Any]:
        defaults = HYPERPARAMETERS[self.algorithm][self.action]
        return defaults | (_SPATIAL_PILOT if self._pilot_3d else {}) | dict(self.overrides)

    @property
    def usual_theta(self) -> float:
        """The one theta that stands for the run: the default, or the nearest that it trains on."""
        return min(self.theta[1], max(self.theta[0], self.scenario.default_theta))

    @property
    def feature_spec(self) -> FeatureSpec:
        if self.scenario.dimensions == 3:
            return FeatureSpec(0, self.theta, 3)
        return FeatureSpec(min(DEBRIS_SLOTS, len(self.scenario.debris)), self.theta)

    def as_json(self) -> dict[str, Any]:
        plain = plain_settings(self)
        del plain["overrides"]
        return plain | {"hyperparameters": self.hyperparameters}

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> "TrainSettings":
        plain = {key: value for key, value in data.items() if key != "hyperparameters"}
        plain |= {"scenario": Scenario(**data["scenario"]), "theta": tuple(data["theta"])}
        return TrainSettings(**plain, overrides=data["hyperparameters"])


def _check_hyperparameter(defaults: dict[str, Any], name: str, value: Any) -> None:
    check_name(name, defaults, "hyperparameter")
    if isinstance(defaults[name], int):
        check_count(value, name, 2 if name in ("n_steps", "batch_size") else 1)
    elif name.startswith("log_std"):
        if not (is_number(value) and -20 <= value <= 5):
            raise InputError(f"{name} must be a number in [-20, 5], got {value!r}")
    elif name in _SHARES:
        if check_positive(value, name) > 1:
            raise InputError(f"{name} must be in (0, 1], got {value!r}")
    else:
        check_non_negative(value, name)
