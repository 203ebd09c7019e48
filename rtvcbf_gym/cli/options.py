"""Options and output that several commands share."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from rtvcbf_gym.agents.loading import AGENTS
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.locks import new_folder

AGENT_HELP = f"{', '.join(AGENTS)}, a run folder, a .npz or .zip policy, or module:attribute."
SCENARIO_HELP = "random, field, another built-in or example scenario, or a file."
SHIELD_HELP = "none, tvcbf, rtvcbf, guarded, or your own as module:Class."
THETA_HELP = "The bound on the thrust error, from 0 to below 1."
PERTURBATION_HELP = "The kind of thrust error."
NAVIGATION_HELP = "The kind of sensor error: none, bias, drifting, white, hostile or mixed."
PERIOD_HELP = "Seconds for each action: a multiple of the tick."
DEFAULT_THETA = "0.75, or 0.5 in three dimensions"
ALL_THETAS = "0,0.3,0.5,0.75,0.9"
RUNS = Path("runs")
# The default folders that a command has taken. `main` gives back those that stayed empty.
reservations = contextlib.ExitStack()

ScenarioOption = Annotated[str, Option(help=SCENARIO_HELP)]
ShieldOption = Annotated[str, Option(help=SHIELD_HELP)]
PerturbationOption = Annotated[str, Option(help=PERTURBATION_HELP)]
NavigationOption = Annotated[str, Option(help=NAVIGATION_HELP)]
PeriodOption = Annotated[float | None, Option(help=PERIOD_HELP, show_default="about 1")]
AlphaOption = Annotated[float, Option(help="The rate (1/s) of our cone program's rows.")]
ThetasOption = Annotated[str, Option(help="Bounds on the thrust error, with commas between.")]
SeedOption = Annotated[int, Option(help="The first seed.")]
OutOption = Annotated[
    Path | None, Option(help="A new or empty folder.", show_default="a new one in runs/")
]
ResumeOption = Annotated[bool, Option("--resume", help="Go on with the same command's --out.")]
ReflyOption = Annotated[
    bool, Option("--refly", help="With --resume: fly again each agent or shield that has changed.")
]
WorkersOption = Annotated[int, Option(help="Worker processes; 0 for one on each core.")]
SchedulerOption = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
]


def names(text: str) -> tuple[str, ...]:
    return tuple(part.strip() for part in text.split(",") if part.strip())


def numbers(text: str, option: str, separator: str = ",") -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(separator))
    except ValueError:
        raise InputError(
            f"{option} takes numbers with {separator!r} between them, got {text!r}"
        ) from None


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def out_folder(out: Path | None, name: str, resume: bool = False) -> Path:
    if out is None and resume:
        raise InputError("--resume needs --out, the folder to go on with")
    return out or reservations.enter_context(new_folder(RUNS / name))


def check_refly(refly: bool, resume: bool) -> None:
    if refly and not resume:
        raise InputError("--refly needs --resume")
