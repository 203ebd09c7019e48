"""`rtvcbf check`: what the guard will allow in a scenario, before anything is flown."""

from rtvcbf_gym.studies.check.run import Forecast, check

__all__ = ["Forecast", "check"]
