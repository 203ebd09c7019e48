"""Short flights in Basilisk. They run in a process of their own, which refuses every connection."""

import importlib.util
import json

import pytest

from tests.helpers import ROOT, python

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("Basilisk"), reason="needs bsk, which .ci/run installs for it"
)

FLIGHTS = """
import json, sys

refused = []

def refuse(event, arguments):
    connects = event.startswith("socket.") and event not in ("socket.__new__", "socket.gethostname")
    if connects or (event == "import" and "dataFetcher" in arguments[0]):
        refused.append(event)
        raise PermissionError(f"{event} is refused in this test")

sys.addaudithook(refuse)

import numpy as np
from experiments.basilisk.flight import Flight, fly
from experiments.basilisk.plant import BasiliskPlant
from experiments.basilisk.twin import OwnPlant
from experiments.basilisk.world import draw_mission
from rtvcbf_gym import Scenario

field = Scenario.load("field")
near = field.replace(
    start={"x": -1.5, "y": 0.1, "z": -0.1},
    debris=[{"x": -1.5, "y": -0.4, "radius": 0.1}],
    horizon=90.0,
)
flights = {
    "held": Flight(0),
    "pulsed": Flight(1, pulsed=True),
    "guarded": Flight(2, policy="at-port"),
    "rtvcbf": Flight(2, "rtvcbf", policy="at-port"),
}
found = {name: fly(flight, near, BasiliskPlant) for name, flight in flights.items()}

mission = draw_mission(field, np.random.default_rng(0))
plants = OwnPlant(mission), BasiliskPlant(mission), BasiliskPlant(mission, np.zeros(6))
for plant in plants:
    for tick in range(200):
        plant.fly(np.array([0.1, -0.02, 0.2]) * (tick < 10))
print(json.dumps(found | {"ends": [plant.path[-1] for plant in plants], "refused": refused}))
"""


def test_short_flights_with_every_connection_refused():
    found = json.loads(python(FLIGHTS, cwd=ROOT).stdout)
    assert found["refused"] == []
    assert found["held"]["docked"]
    assert found["pulsed"]["docked"]
    for name in ("held", "pulsed", "guarded"):
        flight = found[name]
        assert not (flight["violation"] or flight["hard_contact"] or flight["uncertified_ticks"])
        assert 0.0 < flight["largest_drag"] < 1e-5
    assert found["rtvcbf"]["hard_contact"]

    # In 20 s, a disturbance on its bound moves a craft by 2 mm. Pulses lead by half a tick at most.
    own, held, pulsed = found["ends"]
    assert held[:4] == pytest.approx(own[:4], abs=2e-3)
    assert pulsed[:4] == pytest.approx(held[:4], abs=0.05 * 0.05)
    assert held[4:] == pytest.approx(own[4:], abs=2e-4)
    assert pulsed[4:] == pytest.approx(held[4:], abs=1e-5)
