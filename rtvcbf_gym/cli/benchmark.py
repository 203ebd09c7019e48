"""`rtvcbf benchmark`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtvcbf_gym.cli import options as o
from rtvcbf_gym.cli.terminal import say
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.locks import file_lock, new_file

LONGEST_NAME = 40  # characters of an agent's name, or of an option, in a file's name


def benchmark(
    agent: Annotated[str | None, Argument(help=o.AGENT_HELP, show_default=False)] = None,
    spatial_agent: Annotated[
        str | None, Option("--agent-3d", help="Another agent, for the 3-D tasks.")
    ] = None,
    tasks: Annotated[
        str | None,
        Option(
            help="Some of the protocol's, with commas between.",
            show_default="all",
        ),
    ] = None,
    thetas: Annotated[
        str | None, Option(help="Some of the tasks' own, with commas between.", show_default="all")
    ] = None,
    episodes: Annotated[
        int | None,
        Option(help="Fewer give a quick look, which is not comparable.", show_default="1000"),
    ] = None,
    out: Annotated[
        Path | None, Option(help="The result's JSON file.", show_default="a new one in runs/")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace --out.")] = False,
    workers: o.WorkersOption = 0,
    scheduler: o.SchedulerOption = None,
    show: Annotated[
        Path | None, Option(metavar="FILE", help="Print a stored result, and fly nothing.")
    ] = None,
    baselines: Annotated[
        bool, Option("--baselines", help="Print the baselines, and fly nothing.")
    ] = False,
    everything: Annotated[bool, Option("--all", help="Print the baselines at every θ.")] = False,
    shield: Annotated[
        str | None,
        Option(help="In the guard's place: tvcbf, rtvcbf or module:Class.", show_default="guarded"),
    ] = None,
) -> None:
    """Fly an agent through the fixed protocol, and print it beside the shipped baselines."""
    if [agent is not None, show is not None, baselines].count(True) != 1:
        raise InputError("give one of: an agent, as in rtvcbf benchmark ppo; --show; --baselines")
    if agent is None and (o.given(a=spatial_agent, e=episodes, o=out, s=shield) or overwrite):
        raise InputError("--agent-3d, --episodes, --shield, --out and --overwrite need an agent")
    if overwrite and out is None:
        raise InputError("--overwrite needs --out, the file to replace")

    from rtvcbf_gym.cli.scoreboard import print_scoreboard
    from rtvcbf_gym.studies.benchmark import run
    from rtvcbf_gym.studies.benchmark.protocol import Selection
    from rtvcbf_gym.studies.benchmark.result import read_result
    from rtvcbf_gym.studies.common.parallel import Workers

    selection = Selection(
        **o.given(
            tasks=None if tasks is None else o.names(tasks),
            thetas=None if thetas is None else o.numbers(thetas, "--thetas"),
            episodes=episodes,
            shield=shield,
        )
    )
    everything = everything or thetas is not None
    if agent is None:
        print_scoreboard(None if show is None else read_result(show), selection, everything)
        return
    pool = Workers(workers, scheduler)
    default = _default_path(agent, shield, tasks, thetas, episodes and f"{episodes} seeds")
    with new_file(default) if out is None else file_lock(out) as path:
        result, kept = run.benchmark(agent, selection, path, pool, overwrite, spatial_agent)
    print_scoreboard(result, selection, everything)
    if kept:
        say(f"{kept:,} episodes were kept from an interrupted run of this agent.")
    print(f"Result: {path}")


def _default_path(agent: str, *choices: object) -> Path:
    """A part has a name of its own, so it leaves alone what an interrupted whole run has kept."""
    texts = (str(text)[:LONGEST_NAME] for text in (Path(agent).name, *choices) if text)
    words = re.findall(r"\w+(?:\.\d+)?", " ".join(texts), re.ASCII)
    return o.RUNS / f"{'-'.join(['benchmark', *words])}.json"
