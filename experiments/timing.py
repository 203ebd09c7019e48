"""Slow loops and speed limits: `python -m experiments.timing [price] [limit] [audit]`.

`price` flies `glideslope` with the guard and with no shield, on `capsule` at 1 Hz with jitter and
on `servicer` with an estimate once a second. `limit` shows how near full thrust comes to a speed
limit. `audit` attacks all of these scenarios.
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from experiments import audits
from experiments.price import approach, compared
from experiments.scoring import RESULTS, RUNS, TEST_SEED
from rtvcbf_gym import Scenario
from rtvcbf_gym.constraints.records import BY_SPEED
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.studies.audit import AuditSettings
from rtvcbf_gym.studies.audit.aim import Aim, unit
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import fly, started_fleet, violated
from rtvcbf_gym.studies.common.statistics import mean_interval, rate_interval
from rtvcbf_gym.support.checks import check_name
from rtvcbf_gym.support.files import write_csv

THETA, EPISODES, DEARER = 0.1, 400, 1.25
_CAPSULE, _SERVICER, _FIELD = map(Scenario.load, ("capsule", "servicer", "field"))
SLOW_CAPSULE = _CAPSULE.replace(
    name="capsule-1Hz", tick=1.0, thrusters=dict(_CAPSULE.thrusters) | {"delay": 1, "jitter": 0.02}
)
SLOW_SERVICER = _SERVICER.replace(
    name="servicer-slow-sensor", navigation=dict(_SERVICER.navigation) | {"period": 1.0}
)


def _limited(scenario: Scenario, at_port: float, per_metre: float) -> Scenario:
    limit = {"at_port": at_port, "per_metre": per_metre}
    return scenario.replace(name=f"{scenario.name}-limited", speed_limit=limit)


LIMITED = {  # and their thetas
    _limited(Scenario.load("random"), 0.05, 0.005): 0.75,
    _limited(_FIELD, 0.06, 0.01): 0.5,
    _limited(SLOW_SERVICER, 0.06, 0.003): THETA,
    _limited(SLOW_CAPSULE, 0.2, 0.003): THETA,
}
# Of the start's range. Between these the craft is up to speed, and the port does not yet slow it.
STRETCH = (0.2, 0.8)
CENTRING = 0.02  # (1/s) the rate at which that pilot nears the axis
LONG = 10_000  # ticks. Longer episodes are too slow to search, or to fly again in Python.
Row = dict[str, Any]


def price_rows() -> Iterator[Row]:
    seeds = range(TEST_SEED, TEST_SEED + EPISODES)
    for scenario in (SLOW_CAPSULE, SLOW_SERVICER):
        ours, bare = (
            approach(started_fleet(seeds, scenario=scenario, theta=THETA, shield=shield))
            for shield in ("guarded", "none")
        )
        docked = ours["outcome"] == "docked"
        cheap = docked & np.all([ours[k] <= DEARER * bare[k] for k in ("time", "delta_v")], axis=0)
        row = {"scenario": scenario.name, "episodes": EPISODES, "docked": int(docked.sum())}
        row |= {"docked_none": int((bare["outcome"] == "docked").sum()), "cheap": int(cheap.sum())}
        row["cheap_low"], row["cheap_high"] = rate_interval(int(cheap.sum()), EPISODES)
        row["violations"] = int(violated(ours).sum())
        for name in ("time", "delta_v"):
            row |= compared(name, ours[name][docked], bare[name][docked])
        yield row


def rushing(fleet: Fleet) -> Callable[[Any], Any]:
    """Full thrust along the approach, turned so as to near the axis."""
    aim = Aim(fleet, np.zeros(fleet.simulation.count))
    gain = 0.2 * fleet.scenario.mass / fleet.scenario.max_thrust

    def policy(_: Any) -> Any:
        across = CENTRING * (aim.port() - aim.position) + aim.port_velocity - aim.velocity
        return unit(aim.ahead + gain * across * (1.0 - aim.ahead))

    return policy


def share_of_limit(scenario: Scenario, theta: float, seeds: range) -> tuple[Any, Any, Any]:
    """A rushing pilot's speed over the limit, for each episode.

    Returns the mean of the steps in which nothing else binds, that of all steps, and the largest.
    """
    fleet = started_fleet(seeds, scenario=scenario, theta=theta, shield="guarded")
    aim, shares = Aim(fleet, np.zeros(len(seeds))), []
    first = aim.position[:, 0].copy()

    def watch() -> None:
        limit = scenario.speed_limit_at(np.linalg.norm(aim.position - aim.port(), axis=1))
        speed = np.linalg.norm(aim.velocity - aim.port_velocity, axis=1)
        left = aim.position[:, 0] / first
        binds = fleet.simulation.batch.logs["limit"] == BY_SPEED
        shares.append([speed / limit, (STRETCH[0] < left) & (left < STRETCH[1]), binds])

    fly(fleet, rushing(fleet), watch)
    share, stretch, binds = np.swapaxes(shares, 0, 1)
    free, every = (np.average(share, 0, steps) for steps in (stretch * binds, stretch))
    return free, every, share.max(axis=0)


def limit_rows() -> Iterator[Row]:
    for scenario, theta in LIMITED.items():
        seeds = range(TEST_SEED, TEST_SEED + 20)
        mean, every, largest = share_of_limit(scenario.replace(debris=[]), theta, seeds)
        row = {"scenario": scenario.name, "theta": theta, "episodes": len(seeds)}
        row |= dict(zip(("share", "low", "high"), mean_interval(mean), strict=True))
        yield row | {
            "least_share": mean.min(),
            "all_steps": every.mean(),
            "largest_share": largest.max(),
        }


def audit_rows() -> Iterator[Row]:
    """`rtvcbf` shows that the attacks can break a limit."""
    thetas = {SLOW_CAPSULE: THETA, SLOW_SERVICER: THETA} | LIMITED
    for scenario, theta in thetas.items():
        ticks = scenario.horizon / scenario.tick
        episodes = 2000 if ticks < LONG else 400
        for shield in ("guarded", "rtvcbf"):
            settings = AuditSettings(
                shield,
                (theta,),
                episodes=episodes if shield == "guarded" else 200,
                generations=int(shield == "guarded" and ticks < LONG),
                rechecked=4 * (shield == "guarded" and ticks < LONG),
                seed=TEST_SEED,
                scenario=scenario,
            )
            yield from audits.run([settings], RUNS / "timing", Workers(1))


PARTS = {"price": price_rows, "limit": limit_rows, "audit": audit_rows}


def main() -> None:
    for part in sys.argv[1:] or PARTS:
        rows, path = list(PARTS[check_name(part, PARTS, "part")]()), RESULTS / f"timing_{part}.csv"
        keys = dict.fromkeys(key for row in rows for key in row)
        write_csv(path, [dict.fromkeys(keys, "") | row for row in rows])
        print(path.read_text("utf-8"))


if __name__ == "__main__":
    main()
