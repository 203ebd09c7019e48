"""One episode in full, so that it can be saved and flown again."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtvcbf_gym.scenario.model import Scenario, plain_settings
from rtvcbf_gym.sim.own_shield import ShieldError
from rtvcbf_gym.studies.common.depth import fly_on
from rtvcbf_gym.studies.common.rollout import Columns, Setup, fly
from rtvcbf_gym.support.checks import InputError, check_array
from rtvcbf_gym.support.files import format_header, read_versioned, write_json

FORMAT_VERSION = 4


@dataclass(frozen=True)
class Case:
    setup: Setup
    policy: str  # where the actions came from
    values: Any
    actions: Any  # a row a step. If the episode outlasts them, the craft coasts.
    flies_on: bool = False  # whether the actions go on past a violation, and so give its depth

    def policy_function(self) -> Callable[[Any], Any]:
        rows, coast = iter(self.actions), np.zeros(self.setup.scenario.dimensions)
        return lambda _: next(rows, coast)[None]

    def replay(self) -> Columns:
        fleet, policy = self.setup.start(self.values[None]), self.policy_function()
        return fly_on(fleet, policy) if self.flies_on else fly(fleet, policy).columns()

    def save(self, path: Path) -> None:
        setup = plain_settings(self.setup)
        episode = {"values": self.values.tolist(), "actions": self.actions.tolist()}
        origin = {"policy": self.policy, "flies_on": self.flies_on}
        header = format_header("case", FORMAT_VERSION)
        write_json(path, header | {"setup": setup} | origin | episode)


def load_case(path: Path) -> Case:
    """The defaults serve for what earlier versions lack: the error of navigation, and alpha."""
    data = read_versioned(path, "case", FORMAT_VERSION)
    try:
        setup = Setup(**data["setup"] | {"scenario": Scenario(**data["setup"]["scenario"])})
        shape = (len(data["actions"]), setup.scenario.dimensions)
        actions = check_array(data["actions"], shape, "actions")
        flies_on = data["format_version"] > 1 and bool(data["flies_on"])
        case = Case(setup, str(data["policy"]), np.array(data["values"], float), actions, flies_on)
        setup.start(case.values[None])
    except ShieldError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
    return case
