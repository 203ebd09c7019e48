"""The scenarios on which the shields are compared, and the file of their tuned settings."""

import json
from typing import Any

from experiments.scoring import RESULTS
from rtvcbf_gym import Scenario

# The limit at the port is just under the docking speed, so it keeps a contact gentle too.
LIMIT = {"at_port": 0.049, "per_metre": 0.03}
SCENARIOS = {name: Scenario.load(name).replace(speed_limit=LIMIT) for name in ("random", "field")}
THETAS, PILOT = (0.0, 0.3, 0.5, 0.75), "lqr-fast"
OURS = ("tvcbf", "rtvcbf", "guarded")
PEERS = {
    "cbfpy": "experiments.peers.with_cbfpy:CBFpy",
    "run-time-assurance": "experiments.peers.with_rta:RunTimeAssurance",
}


def recipe_file(scenario: str) -> Any:
    return RESULTS / f"peer_recipe_{scenario}.json"


def recipe(scenario: str) -> dict[str, Any]:
    return json.loads(recipe_file(scenario).read_text("utf-8"))
