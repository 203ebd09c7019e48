"""`rtvcbf compare`, `reproduce` and `record`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rtvcbf_gym.cli import options as o
from rtvcbf_gym.support.locks import file_lock, new_file


def compare(
    agents: Annotated[str, Option(help=f"With commas between: {o.AGENT_HELP}")] = "lqr,ppo",
    shields: Annotated[
        str, Option(help=f"With commas between: {o.SHIELD_HELP}")
    ] = "none,tvcbf,rtvcbf,guarded",
    thetas: o.ThetasOption = o.ALL_THETAS,
    episodes: Annotated[int, Option(help="For each agent, shield and theta.")] = 200,
    seed: o.SeedOption = 0,
    scenario: o.ScenarioOption = "random",
    perturbation: o.PerturbationOption = "mixed",
    policy_period: o.PeriodOption = 1.0,
    mismatch: Annotated[bool, Option(help="Also map the assumed against the true theta.")] = True,
    out: o.OutOption = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on with the same command's --out.")
    ] = False,
    workers: o.WorkersOption = 0,
    scheduler: o.SchedulerOption = None,
) -> None:
    """Fly agents x shields x theta on paired seeds, and write CSV files and a report."""
    from rtvcbf_gym.scenario.loading import load_scenario
    from rtvcbf_gym.studies import compare as study
    from rtvcbf_gym.studies.parallel import Workers

    settings = study.CompareSettings(
        agents=o.names(agents),
        shields=o.names(shields),
        thetas=o.numbers(thetas, "--thetas"),
        episodes=episodes,
        seed=seed,
        scenario=load_scenario(scenario),
        perturbation=perturbation,
        policy_period=policy_period,
        mismatch=mismatch,
    )
    folder = o.out_folder(out, "compare", resume)
    o.print_summaries(study.compare(settings, folder, Workers(workers, scheduler), resume))
    print(f"\nReport: {folder / 'report.html'}")


def reproduce(scenario: o.ScenarioOption = "paper", out: o.OutOption = None) -> None:
    """Draw the paper's two result figures, and print our values beside its claims."""
    from rtvcbf_gym.scenario.loading import load_scenario
    from rtvcbf_gym.studies import reproduce as study

    folder = o.out_folder(out, "reproduce")
    claims = study.reproduce(load_scenario(scenario), folder)
    o.print_table(list(claims[0]), [list(claim.values()) for claim in claims], left=4)
    print(f"Figures and values: {folder}")


def record(
    agent: Annotated[str, Option(help=o.AGENT_HELP)] = "ppo",
    shield: o.ShieldOption = "guarded",
    theta: Annotated[float, Option(help=o.THETA_HELP)] = 0.75,
    seed: Annotated[int, Option(help="The episode's seed.")] = 0,
    scenario: o.ScenarioOption = "random",
    perturbation: o.PerturbationOption = "mixed",
    policy_period: o.PeriodOption = 1.0,
    case: Annotated[Path | None, Option(help="Film a case that audit saved instead.")] = None,
    speed: Annotated[float, Option(help="Times real time, rounded up to whole steps.")] = 40.0,
    out: Annotated[
        Path | None, Option(help="A .gif or .mp4 file.", show_default="a new GIF in runs/")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace --out.")] = False,
) -> None:
    """Film an episode, with the desired and the applied thrust."""
    from rtvcbf_gym.agents.loading import make_agent
    from rtvcbf_gym.studies import record as study
    from rtvcbf_gym.studies.cases import load_case
    from rtvcbf_gym.studies.rollout import agent_policy, started_fleet

    if case is None:
        fleet = started_fleet(
            [seed],
            scenario=scenario,
            shield=shield,
            theta=theta,
            perturbation=perturbation,
            policy_period=policy_period,
            render_mode="rgb_array",
        )
        policy = agent_policy(fleet, make_agent(agent, fleet, seed))
    else:
        saved = load_case(case)
        fleet, policy = saved.setup.start(saved.values[None], "rgb_array"), saved.policy_function()
    with new_file(o.RUNS / "episode.gif") if out is None else file_lock(out) as path:
        print(f"Outcome: {study.record(fleet, policy, path, speed, overwrite)}. Film: {path}")
