"""The built-in scenarios, and finding a scenario by name or path."""

from typing import Any

from rtvcbf_gym.scenario.model import Scenario, ScenarioSource
from rtvcbf_gym.support.checks import check_name

BUILT_IN: dict[str, dict[str, Any]] = {
    "random": {
        "start": {"x": (-11.0, -9.0), "y": (-0.5, 0.5)},
        "debris": [
            {
                "x": (-7.0, -4.0),
                "y": (-0.4, 0.2),
                "vx": (-0.001, 0.001),
                "vy": (-0.002, 0.002),
                "radius": (0.20, 0.35),
                "growth": (0.0, 0.001),
            }
        ],
        "orbit": {"mean_anomaly_deg": (0.0, 360.0)},
    },
    "paper": {
        "debris": [
            {"x": -5.0, "y": -0.1, "vx": 0.001, "vy": -0.002, "radius": 0.30, "growth": 0.001}
        ],
    },
    "paper-text": {
        "cone_half_angle_deg": 5.0,
        "debris": [
            {"x": -5.0, "y": 0.0, "vx": 0.001, "vy": 0.002, "radius": 0.35, "growth": 0.001}
        ],
    },
}


def load_scenario(source: ScenarioSource) -> Scenario:
    if isinstance(source, Scenario):
        return source
    name = check_name(source, BUILT_IN, "scenario")
    return Scenario(name=name, **BUILT_IN[name])
