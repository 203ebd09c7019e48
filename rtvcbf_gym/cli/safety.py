"""`rtvcbf audit`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from rtvcbf_gym.cli import options as o
from rtvcbf_gym.cli.terminal import print_table, say

FAILURES = ("debris", "los", "speed", "hard_contact")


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
    policy_period: o.PeriodOption = None,
    replay: Annotated[Path | None, Option(help="Only fly this saved case again.")] = None,
    out: o.OutOption = None,
    workers: o.WorkersOption = 0,
    scheduler: o.SchedulerOption = None,
    resume: o.ResumeOption = False,
    navigation_error: Annotated[
        str | None, Option(help=o.NAVIGATION_HELP, show_default="hostile, bias, drifting and white")
    ] = None,
    agent: Annotated[
        str | None, Option(help=f"It flies in place of the hostile policies: {o.AGENT_HELP}")
    ] = None,
    alpha: o.AlphaOption = 0.5,
) -> None:
    """Try to break a shield. Exits with 1 on harm, unless the guard had no certificate."""
    from rtvcbf_gym.scenario.loading import load_scenario
    from rtvcbf_gym.studies import audit as study
    from rtvcbf_gym.studies.audit.cases import load_case
    from rtvcbf_gym.studies.audit.store import CASE_FILE
    from rtvcbf_gym.studies.common.parallel import Workers

    if replay is not None:
        case = study.describe(load_case(replay))
        say(_case_text(case))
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
        navigation_error=navigation_error,
        alpha=alpha,
        agent=agent,
    )
    folder = o.out_folder(out, "audit", resume)
    verdict = study.audit(settings, Workers(workers, scheduler), folder, resume)
    _print_report(verdict.report, shield, agent)
    print(f"Replay it: rtvcbf audit --replay {folder / CASE_FILE}")
    if verdict.broken:
        print("BROKEN: the shield let the craft come to harm.")
    elif verdict.report["total"]["uncovered_failures"]:
        print("No promise was broken: all harm came where the guard had no certificate.")
    else:
        print("No violation found.")
    raise typer.Exit(int(verdict.broken))


def _print_report(report: dict[str, Any], shield: str, agent: str | None) -> None:
    from rtvcbf_gym.studies.common.text import NOTHING, millimetres, rate_text

    guarded = shield == "guarded"
    groups = {f"θ = {theta}": row for theta, row in report["by_theta"].items()}
    groups |= report["by_policy"]
    if len(report["by_navigation_error"]) > 1:
        groups |= {f"{kind} error": row for kind, row in report["by_navigation_error"].items()}
    groups["all"] = report["total"]
    counts = {
        "episodes": "episodes",
        "hard_contacts": "hard\ncontacts",
        **({"uncertified_episodes": "not\ncertified"} if guarded else {}),
        "violations": "violations",
        "deep_violations": "over\n1 mm",
    }
    depths = {"median_depth": "median\ndepth mm", "deepest": "deepest\nmm"}
    print_table(
        ["", *counts.values(), *depths.values(), "least\nclearance mm"],
        [
            [
                label,
                *(f"{row[name]:,}" for name in counts),
                *(millimetres(row[name]) if row["deepest"] else NOTHING for name in depths),
                f"{1e3 * row['least_clearance']:+.4f}",
            ]
            for label, row in groups.items()
        ],
        left=1,
    )
    sampled, again = report["sampled"], report["recheck"]
    say(
        "Depth: how far a violation goes if the craft flies on. Clearance: until it first violates."
    )
    say(
        f"Under {agent or 'the hostile policies'}, without the search, "
        f"{sampled['violations'] + sampled['hard_contacts']:,} of {sampled['episodes']:,} episodes "
        f"failed: a rate below {100 * sampled['failure_rate_bound']:.3g}% with 95% confidence. "
        f"Deeper than 1 mm, with its 95% interval: {rate_text(sampled, 'deep')}%."
    )
    if (spare := report["total"].get("least_spare_speed")) is not None:
        how = "broken by up to" if spare < 0.0 else "kept, with at least this to spare:"
        say(f"The speed limit was {how} {millimetres(abs(spare))} mm/s.")
    if guarded:
        _print_certificates(report["total"])
    elif report["total"].get("certified_episodes"):
        _print_claims(report["total"])
    if again is not None:
        say(
            f"The {again['episodes']} worst, flown again in an inertial frame: least "
            f"clearance {1e3 * again['least_clearance']:+.4f} mm, positions within "
            f"{again['largest_gap']:.1e} m, forces within {again['unexplained_force']:.1e} N of "
            "what the commands and bounds allow."
        )
    say(f"Worst case: {_case_text(report['worst'])}")


def _print_certificates(total: dict[str, int]) -> None:
    lines = {
        "uncertified_starts": "starts were not certified. The guard's promise does not cover them.",
        "new_debris_episodes": "episodes had a plan voided by a newly detected cluster.",
        "uncovered_failures": "of the failures came after such a start or such a cluster.",
    }
    say(f"Certificates lost: {total['lost_certificates']:,}.")
    for key, line in lines.items():
        if total[key]:
            say(f"{total[key]:,} {line}")


def _print_claims(total: dict[str, int]) -> None:
    false = total["violations"] + total["hard_contacts"] - total["uncovered_failures"]
    say(
        f"The shield claimed a certificate in {total['certified_episodes']:,} episodes, and lost "
        f"it in {total['lost_certificates']:,}. "
        + (f"FALSE CLAIMS: {false:,} came to harm after one." if false else "No harm followed one.")
    )


def _case_text(case: dict[str, Any]) -> str:
    from rtvcbf_gym.studies.common.text import millimetres

    depth = f"{millimetres(case['depth'])} mm" if "depth" in case else "unknown"
    sensors = f" and {case['navigation_error']} errors" if "navigation_error" in case else ""
    text = (
        f"{case['policy']} with {case['perturbation']}{sensors} at θ = {case['theta']:g} ended as "
        f"{case['outcome']} at {case['time']:.1f} s, least clearance "
        f"{1e3 * case['clearance']:+.4f} mm."
    )
    if excess := case.get("excess_speed"):
        text += f" Above the speed limit by {millimetres(excess)} mm/s."
    return text + (f" Depth: {depth}." if case["clearance"] < 0.0 else "")
