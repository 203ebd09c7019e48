"""`rtvcbf compare`, `reproduce` and `record`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from rtvcbf_gym.cli import options as o
from rtvcbf_gym.cli.terminal import print_table, say
from rtvcbf_gym.support.locks import file_lock, new_file


def compare(
    agents: Annotated[
        str | None,
        Option(
            help=f"With commas between: {o.AGENT_HELP}",
            show_default="constant, lqr, lqr-fast, ppo; with --resume, the folder's",
        ),
    ] = None,
    shields: Annotated[
        str, Option(help=f"With commas between: {o.SHIELD_HELP}")
    ] = "none,tvcbf,rtvcbf,guarded",
    thetas: o.ThetasOption = o.ALL_THETAS,
    episodes: Annotated[int, Option(help="For each agent, shield and theta.")] = 200,
    seed: o.SeedOption = 0,
    scenario: o.ScenarioOption = "random",
    perturbation: o.PerturbationOption = "mixed",
    policy_period: o.PeriodOption = None,
    mismatch: Annotated[bool, Option(help="Also map the assumed against the true theta.")] = True,
    out: o.OutOption = None,
    resume: o.ResumeOption = False,
    refly: o.ReflyOption = False,
    workers: o.WorkersOption = 0,
    scheduler: o.SchedulerOption = None,
    navigation_error: o.NavigationOption = "mixed",
    alpha: o.AlphaOption = 0.5,
    hostile: Annotated[bool, Option(help="Also fly hostile pilots under each shield.")] = True,
) -> None:
    """Fly agents x shields x theta on paired seeds, and write CSV files and a report."""
    from rtvcbf_gym.cli.summary import print_summary
    from rtvcbf_gym.scenario.loading import load_scenario
    from rtvcbf_gym.studies import compare as study
    from rtvcbf_gym.studies.common.parallel import Workers
    from rtvcbf_gym.studies.compare.plan import DEFAULT_AGENTS
    from rtvcbf_gym.studies.compare.store import stored_agents

    o.check_refly(refly, resume)
    stored = stored_agents(out) if resume and out is not None else None
    world = load_scenario(scenario)
    settings = study.CompareSettings(
        agents=stored or DEFAULT_AGENTS if agents is None else o.names(agents),
        shields=o.names(shields),
        thetas=o.numbers(thetas, "--thetas"),
        episodes=episodes,
        seed=seed,
        scenario=world,
        perturbation=perturbation,
        policy_period=policy_period,
        mismatch=mismatch,
        navigation_error=navigation_error,
        alpha=alpha,
        hostile=hostile,
    )
    folder = o.out_folder(out, "compare", resume)
    results = study.compare(settings, folder, Workers(workers, scheduler), resume, refly)
    print_summary(settings, results)
    print(f"Report: {folder / 'report.html'}")


def reproduce(scenario: o.ScenarioOption = "paper", out: o.OutOption = None) -> None:
    """Draw the paper's two result figures, and print our values beside its claims."""
    from rtvcbf_gym.scenario.loading import load_scenario
    from rtvcbf_gym.studies import reproduce as study

    folder = o.out_folder(out, "reproduce")
    claims = study.reproduce(load_scenario(scenario), folder)
    print_table(list(claims[0]), [list(claim.values()) for claim in claims], left=4)
    print(f"Figures and values: {folder}")


def record(
    agent: Annotated[str, Option(help=o.AGENT_HELP)] = "ppo",
    shield: o.ShieldOption = "guarded",
    theta: Annotated[float | None, Option(help=o.THETA_HELP, show_default=o.DEFAULT_THETA)] = None,
    seed: Annotated[int, Option(help="The episode's seed.")] = 0,
    scenario: o.ScenarioOption = "random",
    perturbation: o.PerturbationOption = "mixed",
    policy_period: o.PeriodOption = None,
    case: Annotated[Path | None, Option(help="Film a case that audit saved instead.")] = None,
    speed: Annotated[float, Option(help="Times real time, rounded up to whole steps.")] = 40.0,
    out: Annotated[
        Path | None, Option(help="A .gif or .mp4 file.", show_default="a new GIF in runs/")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace --out.")] = False,
    navigation_error: o.NavigationOption = "mixed",
) -> None:
    """Film an episode, with the desired and the applied thrust."""
    from rtvcbf_gym.agents.loading import applied
    from rtvcbf_gym.scenario.loading import load_scenario
    from rtvcbf_gym.studies import record as study
    from rtvcbf_gym.studies.audit.cases import load_case
    from rtvcbf_gym.studies.common.cells import Cell, start
    from rtvcbf_gym.studies.common.rollout import Setup

    policy: Callable[[Any], Any]
    home = Path.cwd()  # An agent may leave it.
    if case is None:
        world = load_scenario(scenario)
        theta = world.default_theta if theta is None else theta
        setup = Setup(world, shield, theta, None, perturbation, policy_period, navigation_error)
        fleet, policy = start([Cell(agent, agent, setup, range(seed, seed + 1))], "rgb_array")
        for line in applied(agent, fleet, policy.adapted):
            say(f"{agent}: {line}")
    else:
        saved = load_case(case)
        fleet, policy = saved.setup.start(saved.values[None], "rgb_array"), saved.policy_function()
    with new_file(home / o.RUNS / "episode.gif") if out is None else file_lock(home / out) as path:
        outcome = study.record(fleet, policy, path, speed, overwrite)
    print(f"Outcome: {outcome}. Film: {out or o.RUNS / path.name}")
