"""`rtvcbf train` and `evaluate`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from rtvcbf_gym.cli import options as o
from rtvcbf_gym.cli.terminal import say, table_lines
from rtvcbf_gym.support.checks import InputError

# These default to None, because a run folder's own settings come before the defaults.
_Shield = Annotated[str | None, Option(help=o.SHIELD_HELP, show_default="guarded")]
_Scenario = Annotated[str | None, Option(help=o.SCENARIO_HELP, show_default="random")]
_Perturbation = Annotated[str | None, Option(help=o.PERTURBATION_HELP, show_default="mixed")]
_Navigation = Annotated[str | None, Option(help=o.NAVIGATION_HELP, show_default="mixed")]
_PASSED_ON = ("perturbation", "policy_period", "navigation_error")


def train(
    algorithm: Annotated[
        str | None,
        Option("--algorithm", "--algo", help="ppo, sac or ppo-lagrangian.", show_default="ppo"),
    ] = None,
    action: Annotated[
        str | None,
        Option(
            help="What the policy flies: lidar, velocity or thrust.",
            show_default="lidar; in the plane velocity, and SAC thrust",
        ),
    ] = None,
    shield: _Shield = None,
    theta: Annotated[
        str | None,
        Option(help=f"{o.THETA_HELP} Or a range, as 0:0.9.", show_default=o.DEFAULT_THETA),
    ] = None,
    steps: Annotated[
        int | None,
        Option(help="The learner's decisions.", show_default="2,000,000; SAC 500,000"),
    ] = None,
    seed: Annotated[int | None, Option(help="The run's seed.", show_default="0")] = None,
    scenario: _Scenario = None,
    perturbation: _Perturbation = None,
    policy_period: o.PeriodOption = None,
    overrides: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a hyperparameter.")
    ] = None,
    checkpoint_every: Annotated[int, Option(help="Steps between checkpoints.")] = 100_000,
    out: o.OutOption = None,
    resume: Annotated[bool, Option("--resume", help="Go on with the run in --out.")] = False,
    navigation_error: _Navigation = None,
    seeds: Annotated[
        int | None, Option(help="Train this many seeds, from --seed on, and report on them all.")
    ] = None,
    workers: o.WorkersOption = 0,
) -> None:
    """Train PPO or SAC under a shield."""
    from rtvcbf_gym.scenario.loading import load_scenario
    from rtvcbf_gym.studies import seeds as study
    from rtvcbf_gym.studies.common.parallel import Workers
    from rtvcbf_gym.training import run
    from rtvcbf_gym.training.settings import LAGRANGIAN, TrainSettings

    folder = o.out_folder(out, algorithm or "ppo", resume)
    changes = dict(map(_assignment, overrides or []))
    world = o.given(scenario=None if scenario is None else load_scenario(scenario))
    if resume and run.manifest(folder).path.exists():
        if seeds is not None:
            raise InputError(f"cannot resume {folder} with --seeds: it holds a single run")
        base = run.stored_settings(folder)
    elif resume and study.manifest(folder).path.exists():
        base, stored = study.stored_settings(folder)
        seeds = stored if seeds is None else seeds
    else:
        usual = "none" if algorithm == LAGRANGIAN else "guarded"
        base = TrainSettings(
            algorithm or "ppo", usual, overrides=changes, action=action or "", **world
        )
        base = replace(base, steps=base.default_steps)
    if algorithm not in (None, base.algorithm) or action not in (None, base.action):
        raise InputError(
            f"cannot resume {folder} with other settings: its algorithm was {base.algorithm!r} "
            f"and its action {base.action!r}"
        )
    settings = replace(
        base,
        overrides={**base.overrides, **changes},
        **o.given(
            shield=shield,
            theta=None if theta is None else _theta_range(theta),
            steps=steps,
            seed=seed,
            perturbation=perturbation,
            policy_period=policy_period,
            navigation_error=navigation_error,
        ),
        **world,
    )
    if seeds is not None:
        scores = study.train_seeds(
            settings, seeds, folder, Workers(workers), resume, checkpoint_every
        )
        print("\n".join(table_lines(study.score_table(scores), left=1)))
        say(study.LEGEND)
        print(f"Report: {folder / 'report.html'}")
        return
    history = run.train(settings, folder, resume, checkpoint_every)
    if history is None:
        print(f"{folder} is finished already.")
    else:
        last = history[-1]
        print(
            f"{last['steps']:,} steps and {last['episodes']:,} episodes in "
            f"{last['seconds']:.0f} s, with {last['violations']:,} violations and "
            f"{last['hard_contacts']:,} hard contacts."
        )
        if "unshielded_docking_rate" in last:
            print(
                f"With the shield off it docks in {last['unshielded_docking_rate']:.0%} of a few "
                f"trial flights, and violates in {last['unshielded_violation_rate']:.0%}."
            )
    print(f"Next: rtvcbf evaluate {folder}")


def evaluate(
    agent: Annotated[str | None, Argument(help=o.AGENT_HELP, show_default=False)] = None,
    agent_option: Annotated[str | None, Option("--agent", help="The same, as an option.")] = None,
    shield: _Shield = None,
    theta: Annotated[float | None, Option(help=o.THETA_HELP, show_default=o.DEFAULT_THETA)] = None,
    episodes: Annotated[int, Option(help="How many to fly.")] = 200,
    seed: o.SeedOption = 0,
    scenario: _Scenario = None,
    perturbation: _Perturbation = None,
    policy_period: o.PeriodOption = None,
    out: Annotated[Path | None, Option(help="Also write what compare writes, here.")] = None,
    resume: o.ResumeOption = False,
    refly: o.ReflyOption = False,
    workers: o.WorkersOption = 0,
    navigation_error: _Navigation = None,
) -> None:
    """Score one agent. A model is scored as it was trained, unless options say otherwise."""
    from rtvcbf_gym.cli.summary import print_summary
    from rtvcbf_gym.scenario.loading import load_scenario
    from rtvcbf_gym.studies.common.parallel import Workers
    from rtvcbf_gym.studies.compare import CompareSettings, compare

    source = agent or agent_option
    if source is None or (agent and agent_option):
        raise InputError("name one agent, as in: rtvcbf evaluate runs/ppo")
    o.check_refly(refly, resume)
    chosen = _trained_with(source) | o.given(
        shield=shield,
        theta=theta,
        scenario=scenario,
        perturbation=perturbation,
        policy_period=policy_period,
        navigation_error=navigation_error,
    )
    world = load_scenario(chosen.get("scenario", "random"))
    usual = world.default_theta
    span = chosen.get("theta", usual)
    span = span if isinstance(span, list | tuple) else [span]
    settings = CompareSettings(
        agents=(source,),
        shields=(chosen.get("shield", "guarded"),),
        thetas=(span[0] if len(span) == 1 else min(max(span), max(min(span), usual)),),
        episodes=episodes,
        seed=seed,
        scenario=world,
        **{key: chosen[key] for key in _PASSED_ON if key in chosen},
    )
    folder = o.out_folder(out, "evaluate", resume) if out or resume else None
    print_summary(settings, compare(settings, folder, Workers(workers), resume, refly))
    if folder is not None:
        print(f"Report: {folder / 'report.html'}")


def _trained_with(source: str) -> dict[str, Any]:
    from rtvcbf_gym.agents.loading import trained_with
    from rtvcbf_gym.training import run

    if not run.manifest(Path(source)).path.exists():
        return trained_with(source)
    settings = run.stored_settings(Path(source))
    names = ("shield", "theta", "scenario", *_PASSED_ON)
    found = {name: getattr(settings, name) for name in names}
    # A study's steps stay short for a lidar policy, which is held to its own period.
    return found | ({"policy_period": None} if settings.action == "lidar" else {})


def _theta_range(text: str) -> tuple[float, float]:
    values = o.numbers(text, "--theta", ":")
    if len(values) > 2:
        raise InputError(f"--theta takes one number, or a range as 0:0.9; got {text!r}")
    return values[0], values[-1]


def _assignment(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), json.loads(value)
    except ValueError:
        raise InputError(f"--set takes NAME=NUMBER, as in gamma=0.99; got {text!r}") from None
