"""The baselines' figures as Markdown tables, from which docs/results.md takes its own."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from experiments.scoring import RESULTS, ROOT, read_rows
from rtvcbf_gym.studies.benchmark import tables
from rtvcbf_gym.studies.benchmark.protocol import EPISODES, GUARDED, TASKS, UNSHIELDED, Task
from rtvcbf_gym.studies.benchmark.published import REFERENCE, Scores
from rtvcbf_gym.studies.common.text import NOTHING, Row, percent, rate_text
from rtvcbf_gym.studies.compare.tables import mean_text

RIVALS = (("ppo", "lqr-fast"), ("mpc", "lqr-fast"), ("ppo", "mpc"))
COST = "cost"
# The columns that get a table across theta.
ACROSS = {
    "docked % under the guard": tables.UNDER_GUARD["docked %"],
    "violated % under the guard": tables.UNDER_GUARD["violated %"],
    "uncertified steps %": tables.UNDER_GUARD["uncertified\nsteps %"],
    COST: tables.UNDER_GUARD[COST],
    "docked % with no shield": tables.DEPENDENCE["no shield:\ndocked %"],
}
PLANAR_THETA = TASKS["random"].headline


def results_file(agent: str, task: str) -> Path:
    return ROOT / "agents" / agent / ("results.csv" if task == "random" else f"results-{task}.csv")


def print_tables(published: dict[str, Scores], agents: Sequence[str]) -> None:
    for task in TASKS.values():
        _print_task(published, task)
    _print_planar(agents)
    _print_planar_ratios()


def _print(title: str, headings: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    names = [" ".join(heading.split()) for heading in headings]
    print(f"{title}\n\n| {' | '.join(names)} |\n{'|---' * len(names)}|")
    for row in rows:
        print(f"| {' | '.join(row).replace('±', ' ± ').replace('  ', ' ')} |")
    print()


def _print_task(published: dict[str, Scores], task: Task) -> None:
    lines = {}  # for each agent, by theta
    for agent, scores in published.items():
        own = {t: tables.line_of(scores, published[REFERENCE], task.name, t) for t in task.thetas}
        if all(own.values()):
            count = own[task.headline].guarded.count
            lines[f"`{agent}`" + (f" (only {count} seeds)" if count < EPISODES else "")] = own
    for title, table in tables.TABLES.items():
        rows = (
            [label, *(text(own[task.headline]) for text in table.values())]
            for label, own in lines.items()
        )
        _print(f"`{task.name}` at θ = {task.headline:g}. {title}:", ["Agent", *table], rows)
    for title, text in ACROSS.items():
        rows = [[label, *map(text, own.values())] for label, own in lines.items()]
        rows += _ratio_rows(published, task) if title == COST else []
        _print(f"`{task.name}`, {title}:", ["", *(f"θ = {t:g}" for t in task.thetas)], rows)


def _ratio_rows(published: dict[str, Scores], task: Task) -> Iterator[list[str]]:
    places = [(task.name, GUARDED, theta) for theta in task.thetas]
    for agent, rival in RIVALS:
        ours, theirs = published[agent], published[rival]
        texts = (
            tables.ratio_text(ours[p], theirs.get(p)) if p in ours else NOTHING for p in places
        )
        yield [f"`{agent}` / `{rival}`", *texts]


def _print_planar_ratios() -> None:
    """Those that no table across theta has."""
    path = RESULTS / "cost_ratios.csv"
    rows = (
        [f"`{row['agent']}` / `{row['over']}`", row["theta"], _ratio(row)]
        for row in (read_rows(path) if path.exists() else ())
        if row["theta"] == "all" or row["over"] == "optimum"
    )
    _print("`random`, cost ratios over all θ and to the optimum:", ["", "θ", "Ratio"], rows)


def _ratio(row: Row) -> str:
    return tables.spread(float(row["ratio"]), float(row["high"]), 3)


def _planar_rows(path: Path) -> dict[tuple[str, str], Row]:
    """By agent and shield."""
    return {
        (row.pop("agent"), row.pop("shield")): {k: float(v or "nan") for k, v in row.items()}
        for row in (read_rows(path) if path.exists() else ())
        if float(row["theta"]) == PLANAR_THETA
    }


def _print_planar(agents: Sequence[str]) -> None:
    """What docs/results.md adds to the protocol: more columns, `rtvcbf`, and the decoy."""
    found = {}
    for agent in agents:
        found |= _planar_rows(results_file(agent, "random"))
    flown = [agent for agent in agents if (agent, GUARDED) in found]
    at = f"`random` at θ = {PLANAR_THETA:g}"
    means = {"flight_cost": 2, "time": 1, "delta_v": 3, "return": 2}

    def guarded(row: Row) -> list[str]:
        texts = (mean_text(row, name, digits) for name, digits in means.items())
        return [rate_text(row, "docking"), *texts, tables.corrected_text(row)]

    def unguarded(row: Row) -> list[str]:
        violated = f"{percent(row['violation_rate'])}, {percent(row['deep_rate'])}"
        return [rate_text(row, "docking"), violated, percent(row["hard_contact_rate"])]

    _print(
        f"{at}, under `guarded`:",
        ["Agent", "Docked %", "Cost", "Time s", "Delta-v m/s", "Return", "Steps corrected %"],
        ([f"`{agent}`", *guarded(found[agent, GUARDED])] for agent in flown),
    )
    harm = ["Violated, over 1 mm %", "Hard contact %"]
    _print(
        f"{at}, without the guard:",
        ["Agent", "Under `rtvcbf`: docked %", *harm, "No shield: docked %", *harm],
        (
            [f"`{a}`", *unguarded(found[a, "rtvcbf"]), *unguarded(found[a, UNSHIELDED])]
            for a in flown
        ),
    )
    decoys = _planar_rows(RESULTS / "decoy.csv")
    _print(
        f"{at}, shown another seed's cluster:",
        ["Agent", "Under `guarded`: cost", "Steps corrected %", "No shield: docked %"],
        (
            [
                f"`{agent}`",
                mean_text(decoys[agent, GUARDED], "flight_cost", 2),
                tables.corrected_text(decoys[agent, GUARDED]),
                rate_text(decoys[agent, UNSHIELDED], "docking"),
            ]
            for agent in agents
            if (agent, GUARDED) in decoys
        ),
    )
