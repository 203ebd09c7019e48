"""What the single and the vector wrapper of a `SafetyFilter` share."""

import math
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from rtvcbf_gym.envs.assignment import FIXED_SETTINGS
from rtvcbf_gym.filters.results import filtered
from rtvcbf_gym.filters.safety_filter import SafetyFilter
from rtvcbf_gym.filters.tape import NoIntervalsError
from rtvcbf_gym.support.checks import Floats, InputError, check_positive

FILTER_SETTINGS = FIXED_SETTINGS | {
    "safety_filter", "read_state", "read_parameters", "dt",
    "theta", "barriers", "u_max", "u_box", "u_scale", "disturbance", "parameters",
}  # fmt: skip
UNCERTIFIED = {"shield_certified": False, "shield_certificate": "no_guard"}
SAME_TIME = 1e-6  # Two periods that differ by this share are one, such as 0.1 in single precision.


class FilterLoop:
    """A filter fitted to an action space. It takes batches of points, and reports arrays."""

    def __init__(self, safety_filter: SafetyFilter, space: Any, dt: float | None) -> None:
        if not (
            isinstance(space, gym.spaces.Box)
            and space.low.dtype.kind == "f"
            and space.low.size == safety_filter.inputs
        ):
            raise InputError(
                f"the action space must be a Box of {safety_filter.inputs} floats, one for each of "
                f"the filter's inputs; got {space}"
            )
        self.dt = None if dt is None else check_positive(dt, "dt, the seconds for each step,")
        self.space, self._warned = space, False
        ends = space.low.ravel(), space.high.ravel()
        try:
            self._filter = safety_filter._for_actions(*ends, self.dt)
        except NoIntervalsError as error:
            warnings.warn(f"the filter does not look ahead: {error}", stacklevel=3)
            self._filter = safety_filter._for_actions(*ends, None)
        self.model, self.hold = self._filter._model, self._filter.dt
        if self.dt is not None:
            self.check_step(self.dt)

    def check_step(self, seconds: float) -> None:
        if self.hold is not None and seconds > self.hold * (1.0 + SAME_TIME):
            raise InputError(
                f"a step lasts {seconds:g} s, but the filter was told that a command is held for "
                f"dt = {self.hold:g} s; count the actions that are repeated"
            )

    def act(self, points: Floats, wanted: Floats) -> dict[str, Any]:
        """The `shield_*` keys of a step. `shield_action` is the action to apply."""
        result = filtered(*self._filter._filter(points, wanted.copy()), False)
        report = {
            "shield_feasible": result.feasible,
            "shield_status": result.status,
            "shield_intervened": result.status != "passed",
            "shield_correction": np.hypot.reduce(result.u - wanted, axis=1, initial=0.0),
            "shield_required_thrust": result.required_thrust,
            "shield_action": result.u.astype(self.space.dtype).reshape(-1, *self.space.shape),
        }
        return report | ({"shield_slack": result.slack} if self.model.has_soft else {})

    def least_h(self, points: Floats, watched: Any = True) -> Floats:
        """Of the hard barriers. The first negative one among those `watched` is warned of."""
        model = self.model
        least = model.chains(points)[:, model.chain_starts[model.hard]].min(1, initial=math.inf)
        if not self._warned and (left := watched & (least < 0.0)).any():
            self._warned = True
            advice = "" if self.hold else " Give dt, so that the filter looks to the step's end."
            warnings.warn(
                f"the state is outside the safe set, with h = {least[left].min():.3g}; "
                f"info['shield_least_h'] tells at which steps.{advice}",
                stacklevel=3,
            )
        return least

    def start_ok(self, points: Floats, starting: Any = True) -> Any:
        ok = self.model.start_ok(points)
        if (starting & ~ok).any():
            warnings.warn(
                "an episode starts outside the conditions of the filter's guarantee; "
                "info['shield_start_ok'] tells which",
                stacklevel=3,
            )
        return ok
