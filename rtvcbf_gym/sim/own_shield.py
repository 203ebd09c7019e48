"""A user's shield in the simulation: an instance for each episode, called at every tick."""

import inspect
import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.shield.settings import CERTIFIED, NO_GUARD, ShieldSettings
from rtvcbf_gym.sim.layout import Batch
from rtvcbf_gym.socp.status import CORRECTED, INFEASIBLE_JOINT, PASSED
from rtvcbf_gym.support.checks import Floats, InputError, check_array
from rtvcbf_gym.support.user_code import FAILURES, cause_of, imported, place_of

# As shares of the full thrust. A force that is longer by no more than the first is not scaled, and
# a change within the second, which is single precision's, is no correction.
ROUNDING, UNCHANGED = 1e-12, 1e-6


class ShieldError(InputError):
    """A user's shield raised, or gave a force that cannot be flown."""


def shield_class(settings: ShieldSettings) -> Any:
    try:
        found = (
            imported(settings.mode, "shield") if isinstance(settings.mode, str) else settings.mode
        )
    except InputError:
        raise
    except FAILURES as error:
        why = cause_of(error) + place_of(error)
        raise ShieldError(f"cannot load the shield {settings.name!r}: {why}") from error
    kind = getattr(found, "func", found)  # A `functools.partial` may give it more arguments.
    if not (inspect.isclass(kind) and hasattr(kind, "step")):
        raise ShieldError(
            f"the shield {settings.name!r} must be a class, not an instance, that is made from "
            "(scenario, theta) and has step(time, estimate, command, debris)"
        )
    return found


class OwnShield:
    """The instances of a user's shield, one for each copy of a simulation."""

    def __init__(
        self, settings: ShieldSettings, scenario: Scenario, names: list[str], ticks: int
    ) -> None:
        """`names` is the simulation's list of its episodes, and `ticks` are those of a step."""
        self.name, self.scenario, self._episodes = settings.name, scenario, names
        self._make = shield_class(settings)
        kind = getattr(self._make, "func", self._make)
        self._takes_ids = _takes(kind.step, "ids")
        self._takes_anomaly = _takes(getattr(kind, "reset", None), "mean_anomaly")
        self.instances: list[Any] = [None] * len(names)
        self.seconds, self.calls = [0.0] * len(names), [0] * len(names)  # in each episode
        # For each tick of the last step: the force, whether it was feasible, and the claim.
        self.answers = np.zeros((len(names), ticks, scenario.dimensions + 2))
        self.repeats = False  # If so, a step gives those again, and no instance is called.

    def begin(self, batch: Batch, i: int, theta: float) -> None:
        """Make the instance for the episode that has begun in copy `i`."""
        anomaly = float(batch.crafts["target"]["first_mean_anomaly"][i])
        try:
            shield = self._make(self.scenario, theta)
            if hasattr(shield, "reset"):
                shield.reset(**{"mean_anomaly": anomaly} if self._takes_anomaly else {})
        except FAILURES as error:
            raise self._failure(batch, i, error) from error
        self.instances[i], self.seconds[i], self.calls[i] = shield, 0.0, 0

    def asker(self, batch: Batch, i: int, theta: float) -> Callable[[int], None]:
        """A function that fills in copy `i`'s `Tick` for a tick of this step, by its number."""
        if self.instances[i] is None:  # The episode began under another shield.
            self.begin(batch, i, theta)
        n, most, step = self.scenario.dimensions, self.scenario.max_thrust, self.instances[i].step
        # Views, which are quicker to read at each tick than fields of records are.
        row, answers = slice(i, i + 1), self.answers[i]
        tick, belief, tracks = batch.ticks[row], batch.beliefs[row], batch.tracks[i]
        time, age, known = batch.crafts["time"][row], belief["estimate"]["age"], tracks["known"]
        state = belief["position"][0, :n], belief["velocity"][0, :n]
        columns = [tracks["position"][:, :n], tracks["velocity"][:, :n]]
        columns += [tracks["radius"][:, None], tracks["growth"][:, None]]
        command, sent, meant = (tick[name][0, :n] for name in ("wanted", "u", "meant"))
        status, certificate = tick["status"], tick["certificate"]

        def call() -> list[float]:
            ids = known.nonzero()[0]
            estimate = None if age[0] else np.concatenate(state)
            inputs = time.item(), estimate, command.copy(), np.concatenate(columns, 1).take(ids, 0)
            began = perf_counter()
            result = step(*inputs, ids=ids.tolist()) if self._takes_ids else step(*inputs)
            self.seconds[i] += perf_counter() - began
            self.calls[i] += 1
            flags = _flag(result, "feasible", True), _flag(result, "certified", False)
            return [*_force(getattr(result, "u", result), n, most), *flags]

        def ask(count: int) -> None:
            try:
                answer = answers[count].tolist() if self.repeats else call()
            except FAILURES as error:
                raise self._failure(batch, i, error) from error
            answers[count], (*u, feasible, claimed) = answer, answer
            wanted = command.tolist()
            is_changed = math.dist(u, wanted) > UNCHANGED * most
            sent[:], meant[:] = u, u if is_changed else wanted
            status[0] = (CORRECTED if is_changed else PASSED) if feasible else INFEASIBLE_JOINT
            certificate[0] = CERTIFIED if claimed else NO_GUARD

        return ask

    def _failure(self, batch: Batch, i: int, error: BaseException) -> ShieldError:
        episode = self._episodes[i] or "an episode with no seed"
        return ShieldError(
            f"the shield {self.name!r} failed on {episode} at t = {batch.crafts['time'][i]:g} s: "
            f"{cause_of(error)}{place_of(error)}"
        )


def _takes(method: Any, name: str) -> bool:
    return inspect.isfunction(method) and name in inspect.signature(method).parameters


def _force(u: Any, n: int, most: float) -> list[float]:
    """Checked, and scaled into the ball."""
    is_plain = type(u) is np.ndarray and u.shape == (n,) and u.dtype.kind == "f"
    if not (is_plain and math.hypot(*(values := u.tolist())) <= most * (1.0 + ROUNDING)):
        force: Floats = check_array(u, (n,), "its force")
        force = force / max(1.0, np.abs(force).max() / most)  # So that its length cannot overflow.
        values = (force * (most / max(most, math.hypot(*force)))).tolist()
    return values


def _flag(result: Any, name: str, default: bool) -> bool:
    """Anything but a truth value is refused: the text "no" would count as a claim."""
    value = getattr(result, name, default)
    if value is not True and value is not False:
        if np.shape(value) != () or np.asarray(value).dtype != bool:
            raise InputError(f"its {name} must be True or False, got {value!r:.60}")
        return bool(value)
    return value
