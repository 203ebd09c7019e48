"""Flies the baselines through the benchmark: `python -m experiments.baselines [AGENT ...]`.

After each agent and task it writes their file of the package's published figures, the agent's
results file and the cost ratios. Everything else stays as it is, so agents and tasks can be flown
in any order, or at the same time. At the end it prints the tables of the docs.

Finished blocks are kept in runs/baselines. They are flown again only if the agent, the plant or the
guard has changed.
"""

import argparse
import sys
import time
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from experiments.baseline_tables import RIVALS, print_tables, results_file
from experiments.decoy import decoy_policy
from experiments.scoring import RESULTS, RUNS, read_rows
from rtvcbf_gym import make_agent
from rtvcbf_gym.agents.base import DimensionError
from rtvcbf_gym.shield.settings import SHIELDS
from rtvcbf_gym.studies.benchmark import protocol
from rtvcbf_gym.studies.benchmark.cache import fly_cached
from rtvcbf_gym.studies.benchmark.entry import Entrant, enter
from rtvcbf_gym.studies.benchmark.protocol import EPISODES, FIRST_SEED, GUARDED, TASKS, Task
from rtvcbf_gym.studies.benchmark.published import (
    BASELINES,
    Scores,
    by_place,
    publish,
    read_published,
    read_task,
)
from rtvcbf_gym.studies.benchmark.run import fly_protocol
from rtvcbf_gym.studies.benchmark.scores import paired_ratio
from rtvcbf_gym.studies.common.depth import fly_on
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import simulator_digest, started_fleet
from rtvcbf_gym.studies.common.statistics import cost_ratio, costs, summarise
from rtvcbf_gym.support.checks import InputError, check_name
from rtvcbf_gym.support.files import write_csv

AGENTS = (*BASELINES, "ppo-leaning")
DECOYED = ("ppo", "ppo-leaning", "lqr-fast")
PLANAR = TASKS["random"]
SEEDS = range(FIRST_SEED, FIRST_SEED + EPISODES)
DECOY_SEEDS = range(SEEDS.stop, SEEDS.stop + EPISODES)
BLOCKS = RUNS / "baselines"

Row = dict[str, Any]


def fly_task(agent: str, task: Task, episodes: int, workers: Workers) -> None:
    """A run with fewer episodes than the protocol's changes only the package's figures."""
    entrant = enter(agent, task)
    selection = protocol.Selection((task.name,), episodes=episodes)
    scores, _ = fly_protocol({task.name: entrant}, selection, BLOCKS, workers)
    if agent in BASELINES:
        publish(agent, task.name, scores)
    if episodes < EPISODES:
        return
    rows = [{"shield": score.shield, "theta": score.theta} | score.figures for score in scores]
    rows += under_other_shields(entrant, workers) if task == PLANAR else []
    rows.sort(key=lambda row: (SHIELDS.index(row["shield"]), row["theta"]))
    write_csv(results_file(agent, task.name), ({"agent": agent} | row for row in rows))
    decoys = list(decoyed(agent)) if task == PLANAR and agent in DECOYED else []
    with FileLock(BLOCKS / "lock"):
        published = read_published()
        if task == PLANAR:
            ratios = [*planar_ratios(published), over_optimum(agent, by_place(scores))]
            update_rows(RESULTS / "cost_ratios.csv", ratios, ("agent", "over", "theta"))
            update_rows(RESULTS / "decoy.csv", decoys, ("agent", "shield"))
        elif ratios := list(spatial_ratios(published)):
            write_csv(RESULTS / "field_cost_ratios.csv", ratios)


def under_other_shields(entrant: Entrant, workers: Workers) -> list[Row]:
    """The planar cells that the protocol leaves out."""
    grid = list(product(("tvcbf", "rtvcbf"), PLANAR.thetas))
    if entrant.agent == "mpc":  # It is a hundred times slower than the others.
        grid = [("rtvcbf", PLANAR.headline)]
    cells = [entrant.cell(PLANAR, shield, theta, EPISODES) for shield, theta in grid]
    flights, _ = fly_cached(cells, BLOCKS, workers)
    return [
        {"shield": cell.shield, "theta": cell.theta} | summarise(columns)
        for cell, columns in zip(cells, flights, strict=True)
    ]


def is_whole(scores: Scores, task: Task) -> bool:
    found = (scores.get((task.name, GUARDED, theta)) for theta in task.thetas)
    return all(score and score.count == EPISODES for score in found)


def planar_costs(scores: Scores) -> Any:
    """A row for each theta, and a column for each seed."""
    return np.array([costs(scores[PLANAR.name, GUARDED, t].columns) for t in PLANAR.thetas])


def planar_ratios(published: dict[str, Scores]) -> Iterator[Row]:
    spans = [*((f"{theta:g}", [i]) for i, theta in enumerate(PLANAR.thetas)), ("all", ...)]
    for agent, rival in RIVALS:
        if is_whole(published[agent], PLANAR) and is_whole(published[rival], PLANAR):
            ours, theirs = planar_costs(published[agent]), planar_costs(published[rival])
            for label, rows in spans:
                ratio = cost_ratio(ours[rows], theirs[rows])
                yield {"agent": agent, "over": rival, "theta": label} | ratio


def over_optimum(agent: str, scores: Scores) -> Row:
    optimum = [float(row["flight_cost"]) for row in read_rows(RESULTS / "optimum.csv")]
    ratio = cost_ratio(planar_costs(scores)[[PLANAR.thetas.index(0.0)]], np.array([optimum]))
    return {"agent": agent, "over": "optimum", "theta": "0"} | ratio


def spatial_ratios(published: dict[str, Scores]) -> Iterator[Row]:
    """On the seeds where both docked, wherever both dock often enough."""
    for task, (agent, rival) in product(TASKS.values(), RIVALS):
        ours, theirs = published[agent], published[rival]
        if task != PLANAR and is_whole(ours, task) and is_whole(theirs, task):
            for theta in task.thetas:
                place = task.name, GUARDED, theta
                if ratio := paired_ratio(ours[place], theirs[place]):
                    yield {"task": task.name, "agent": agent, "over": rival, "theta": theta} | ratio


def decoyed(agent: str) -> Iterator[Row]:
    for shield in protocol.SHIELDS:
        fleet = started_fleet(SEEDS, shield=shield, theta=PLANAR.headline)
        columns = fly_on(fleet, decoy_policy(fleet, make_agent(agent, fleet), DECOY_SEEDS))
        yield {"agent": agent, "shield": shield, "theta": PLANAR.headline} | summarise(columns)


def update_rows(path: Path, rows: Iterable[Row], keys: tuple[str, ...]) -> None:
    """Each row replaces the one with its keys, and all others stay."""
    kept = (  # As numbers, since `write_csv` would quote a text that starts with a minus.
        {name: text if name in keys else float(text or "nan") for name, text in row.items()}
        for row in (read_rows(path) if path.exists() else ())
    )
    if every := [*kept, *rows]:
        write_csv(path, {tuple(row[key] for key in keys): row for row in every}.values())


def still_to_fly(published: dict[str, Scores]) -> Iterator[str]:
    for (agent, scores), task in product(published.items(), TASKS.values()):
        own = [score for score in scores.values() if score.task == task.name]
        if not is_whole(scores, task):
            yield f"{agent} on {task.name}: {'only a short run' if own else 'not flown'}"
        elif any(score.simulator != simulator_digest() for score in own):
            yield f"{agent} on {task.name}: flown before an edit of the plant's or guard's source"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agents", nargs="*", help="All, if none is named.")
    parser.add_argument("--tasks", default=",".join(TASKS), help="With commas between.")
    parser.add_argument("--episodes", type=int, default=EPISODES, help="Fewer are marked as such.")
    parser.add_argument("--workers", type=int, default=0, help="0 for one on each core.")
    parser.add_argument("--tables", action="store_true", help="Print, and fly nothing.")
    parser.add_argument("--overwrite", action="store_true", help="Let fewer episodes replace more.")
    options = parser.parse_args(arguments)
    try:
        agents = [check_name(agent, AGENTS, "baseline") for agent in options.agents or AGENTS]
        selection = protocol.Selection(tuple(options.tasks.split(",")), episodes=options.episodes)
    except InputError as error:
        parser.error(str(error))
    jobs = [] if options.tables else list(product(agents, selection.tasks))
    for agent, task in () if options.overwrite else jobs:
        if any(score.count > options.episodes for score in read_task(agent, task)):
            parser.error(f"{agent} is published on {task} with more episodes; add --overwrite")
    for agent, task in jobs:
        start = time.monotonic()
        try:
            fly_task(agent, TASKS[task], options.episodes, Workers(options.workers))
            print(f"{agent} on {task}: {time.monotonic() - start:.0f} s", file=sys.stderr)
        except DimensionError as error:
            print(f"Not flown on {task}: {error}.", file=sys.stderr)
    published = read_published()
    print_tables(published, AGENTS)
    for line in still_to_fly(published):
        print(line, file=sys.stderr)


if __name__ == "__main__":
    main()
