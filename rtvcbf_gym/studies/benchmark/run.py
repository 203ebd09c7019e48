"""Flies an agent through the protocol, and writes its result."""

import warnings
from pathlib import Path

from rtvcbf_gym import __version__
from rtvcbf_gym.sim.own_shield import ShieldError
from rtvcbf_gym.studies.benchmark import protocol
from rtvcbf_gym.studies.benchmark.cache import fly_cached, forget
from rtvcbf_gym.studies.benchmark.entry import Entrant, enter_all
from rtvcbf_gym.studies.benchmark.protocol import UNSHIELDED, Selection
from rtvcbf_gym.studies.benchmark.published import (
    REFERENCE,
    Scores,
    published_digest,
    read_published,
)
from rtvcbf_gym.studies.benchmark.result import Flown, Result, scope_of, write_result
from rtvcbf_gym.studies.benchmark.scores import Score, paired_ratio, rounded
from rtvcbf_gym.studies.common.cells import Cell
from rtvcbf_gym.studies.common.failures import AgentError
from rtvcbf_gym.studies.common.flights import tried
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.folders import versions
from rtvcbf_gym.support.user_code import module_of


def benchmark(
    agent: str,
    selection: Selection,
    path: Path,
    workers: Workers,
    overwrite: bool = False,
    spatial_agent: str | None = None,
) -> tuple[Result, int]:
    """The result, and how many of its episodes were kept from an interrupted run.

    The caller holds the lock on `path`. A `spatial_agent` flies the 3-D tasks.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder; the result is one file, such as {path / 'a.json'}")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another --out, or add --overwrite")
    path = path.absolute()  # An agent may change the working folder.
    reference = read_published()[REFERENCE]
    tasks = list(dict.fromkeys(task for task, _ in selection.conditions))
    entrants, not_flown = enter_all(agent, spatial_agent, tasks)
    tried([cell for cell in _cells(entrants, selection) if module_of(cell.shield)][:1])
    blocks = path.with_name(f".{path.name}.blocks")
    try:
        scores, kept = fly_protocol(entrants, selection, blocks, workers)
    except (AgentError, ShieldError) as error:
        if not blocks.exists():
            raise
        raise type(error)(
            f"{error}. Finished work is kept in {blocks}, and is used if the same code flies again"
        ) from error
    result = Result(
        protocol_version=protocol.VERSION,
        scope=scope_of(len(scores), selection.episodes, selection.shield),
        shield=selection.shield,
        package_version=__version__,
        baselines_digest=published_digest(),
        agent=" + ".join(dict.fromkeys(entrant.agent for entrant in entrants.values())),
        first_seed=protocol.FIRST_SEED,
        episodes=selection.episodes,
        flown={task: Flown(**vars(entrant)) for task, entrant in entrants.items()},
        not_flown=not_flown,
        versions=versions(),
        cells=[_with_ratio(score, reference) for score in scores],
    )
    write_result(path, result)
    forget(_cells(entrants, selection), blocks)
    if blocks.exists():
        warnings.warn(f"{blocks} holds work of another agent, guard or run, unused", stacklevel=1)
    return result, kept


def fly_protocol(
    entrants: dict[str, Entrant], selection: Selection, blocks: Path, workers: Workers
) -> tuple[list[Score], int]:
    """The selected cells of the tasks that have an entrant. Finished work is kept in `blocks`."""
    cells = _cells(entrants, selection)
    flights, kept = fly_cached(cells, blocks, workers)
    pairs = zip(cells, flights, strict=True)
    return [Score.of(cell, entrants[cell.task].fingerprint, flown) for cell, flown in pairs], kept


def _cells(entrants: dict[str, Entrant], selection: Selection) -> list[Cell]:
    return [
        entrants[task.name].cell(task, shield, theta, selection.episodes)
        for task, theta in selection.conditions
        if task.name in entrants
        for shield in (selection.shield, UNSHIELDED)
    ]


def _with_ratio(score: Score, reference: Scores) -> Score:
    ratio = paired_ratio(score, reference.get(score.place)) if score.shield != UNSHIELDED else None
    if ratio is None:
        return score
    keys = ("cost_ratio", "cost_ratio_low", "cost_ratio_high")
    figures = score.figures | dict(zip(keys, map(rounded, ratio.values()), strict=True))
    return score.model_copy(update={"figures": figures})
