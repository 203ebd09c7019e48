"""What `compare` and `evaluate` print: one screen, with the detail left to the report."""

from rtvcbf_gym.cli.terminal import WIDTH, heading_rows, say, table_lines
from rtvcbf_gym.studies.compare import tables
from rtvcbf_gym.studies.compare.plan import CompareSettings, Result

MOST_LINES = 20  # of agents and cells. A larger grid is pooled over theta.
RATES = {"docked %": "docking", "violated %": "violation", "over 1 mm %": "deep"}

Texts = list[tuple[str, dict[str, str]]]  # each row's agent, and its text under each heading


def print_summary(settings: CompareSettings, results: list[Result]) -> None:
    matched = [result for result in results if result.matched]
    thetas = ", ".join(f"{theta:g}" for theta in settings.thetas)
    pool = len(settings.thetas) > 1 and len(matched) + len(settings.agents) > MOST_LINES
    say(
        f"Scenario {settings.scenario.name}, {settings.errors}: "
        f"{settings.episodes:,} seeds at θ = {thetas}{', pooled' if pool else ''}."
        + ("" if settings.policy_period == 1 else f" Policy period {settings.policy_period:g} s.")
    )
    if len(matched) == 1:
        _print_cell(matched[0])
    elif pool:
        pooled = tables.pooled(matched).items()
        _print_rows([(agent, {"shield": shield} | row) for (agent, shield), row in pooled], matched)
    else:
        _print_rows(_cell_rows(matched), matched)
    left_out = ["each θ"] * pool + ["shields that assume a wrong θ"] * (len(matched) < len(results))
    say(tables.LEGEND + (f" Only in the report: {', and '.join(left_out)}." if left_out else ""))
    for line in tables.caveats(results):
        say(line)


def _print_agent(result: Result, more: str = "") -> None:
    say(result.cell.agent + more)
    for note in result.cell.notes:
        say(f"({note})", indent=2)


def _print_cell(result: Result) -> None:
    _print_agent(result, f" under {result.cell.shield}")
    measures = (tables.SAFETY | tables.EFFORT).items()
    print("\n".join(table_lines([[f"  {k}", text(result.summary)] for k, text in measures], 2)))


def _cell_rows(results: list[Result]) -> Texts:
    """With as many intervals as there is room for."""
    for spared in range(len(RATES) + 1):
        rows = [
            (
                cell.agent,
                {"shield": cell.shield, "θ": f"{cell.theta:g}"}
                | {heading: text(row) for heading, text in tables.PLAIN.items()}
                | {k: tables.brief_rate_text(row, name) for k, name in [*RATES.items()][spared:]},
            )
            for cell, _, row in results
        ]
        if max(map(len, _lines(rows))) <= WIDTH:
            break
    return rows


def _lines(rows: Texts) -> list[str]:
    headings = heading_rows([_two_lines(heading) for heading in rows[0][1]])
    body = [*headings, *(list(texts.values()) for _, texts in rows)]
    return table_lines([[f"  {first}", *rest] for first, *rest in body], left=1)


def _two_lines(heading: str) -> str:
    """The unit goes below the name."""
    if heading == tables.WORST:
        return heading.replace(" at ", "\nat ")
    return "\n".join(heading.rsplit(" ", 1))


def _print_rows(rows: Texts, results: list[Result]) -> None:
    """Each agent has a line of its own, so that no name can widen the table."""
    lines, first = _lines(rows), {result.cell.agent: result for result in results}
    print("\n".join(lines[: -len(rows)]))
    for (agent, _), line in zip(rows, lines[-len(rows) :], strict=True):
        if agent in first:
            _print_agent(first.pop(agent))
        print(line)
