"""`rtvcbf audit`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from rtvcbf_gym.cli import options as o
from rtvcbf_gym.support.folders import empty_folder

FAILURES = ("debris", "los", "hard_contact")


def audit(
    shield: o.ShieldOption = "guarded",
    thetas: Annotated[
        str, Option("--thetas", "--theta", help="The plant's bounds, with commas between.")
    ] = o.ALL_THETAS,
    assumed_theta: Annotated[
        float | None, Option(help="What the shield assumes.", show_default="the plant's")
    ] = None,
    episodes: Annotated[int, Option(help="Under the hostile policies, in all.")] = 5000,
    generations: Annotated[int, Option(help="Of each optimiser run; 0 for none.")] = 8,
    recheck: Annotated[int, Option(help="Close calls to fly again independently.")] = 8,
    seed: Annotated[int, Option(help="The audit's seed.")] = 0,
    scenario: o.ScenarioOption = "random",
    policy_period: o.PeriodOption = 1.0,
    replay: Annotated[Path | None, Option(help="Only fly this saved case again.")] = None,
    out: o.OutOption = None,
    workers: o.WorkersOption = 0,
    scheduler: o.SchedulerOption = None,
) -> None:
    """Try to break a shield. Exits with 1 on a violation or a hard contact."""
    from rtvcbf_gym.scenario.loading import load_scenario
    from rtvcbf_gym.studies import audit as study
    from rtvcbf_gym.studies.cases import load_case
    from rtvcbf_gym.studies.parallel import Workers

    if replay is not None:
        case = study.describe(load_case(replay))
        print(_case_text(case))
        raise typer.Exit(int(case["outcome"] in FAILURES))
    settings = study.AuditSettings(
        shield=shield,
        thetas=o.numbers(thetas, "--thetas"),
        assumed_theta=assumed_theta,
        episodes=episodes,
        generations=generations,
        rechecked=recheck,
        seed=seed,
        scenario=load_scenario(scenario),
        policy_period=policy_period,
    )
    folder = o.out_folder(out, "audit")
    with empty_folder(folder):
        verdict = study.audit(settings, Workers(workers, scheduler))
        case_file = study.save_audit(settings, verdict, folder)
    _print_report(verdict.report, shield == "guarded")
    print(f"Replay it: rtvcbf audit --replay {case_file}")
    print(
        "BROKEN: the shield let the craft come to harm."
        if verdict.broken
        else "No violation found."
    )
    raise typer.Exit(int(verdict.broken))


def _print_report(report: dict[str, Any], guarded: bool) -> None:
    groups = {f"θ = {theta}": row for theta, row in report["by_theta"].items()}
    groups |= report["by_policy"] | {"all": report["total"]}
    counts = ["episodes", "violations", "hard_contacts"] + ["uncertified_episodes"] * guarded
    o.print_table(
        ["", *(name.replace("_", " ") for name in counts), "least clearance mm"],
        [
            [label, *(f"{row[name]:,}" for name in counts), f"{1e3 * row['least_clearance']:+.4f}"]
            for label, row in groups.items()
        ],
        left=1,
    )
    sampled, again = report["sampled"], report["recheck"]
    print(
        f"Under the hostile policies {sampled['violations'] + sampled['hard_contacts']:,} of "
        f"{sampled['episodes']:,} episodes failed: a rate below "
        f"{100 * sampled['failure_rate_bound']:.3g}% with 95% confidence."
    )
    if guarded and report["total"]["uncertified_starts"]:
        print(
            f"{report['total']['uncertified_starts']:,} starts were not certified. The guard's "
            "promise does not cover them."
        )
    if again is not None:
        print(
            f"The {again['episodes']} worst, flown again in an inertial frame at 0.01 s: least "
            f"clearance {1e3 * again['least_clearance']:+.4f} mm, positions within "
            f"{again['largest_gap']:.1e} m."
        )
    print("Worst case:", _case_text(report["worst"]))


def _case_text(case: dict[str, Any]) -> str:
    return (
        f"{case['policy']} with {case['perturbation']} at θ = {case['theta']:g} ended as "
        f"{case['outcome']} at {case['time']:.1f} s, least clearance "
        f"{1e3 * case['clearance']:+.4f} mm."
    )
