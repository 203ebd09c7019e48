"""`Scenario.load` as a function, and the folder of example files."""

from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.scenario.sources import EXAMPLES

__all__ = ["EXAMPLES", "load_scenario"]

load_scenario = Scenario.load
