"""What `benchmark` prints: an agent beside the shipped baselines."""

from collections.abc import Iterator

from rtvcbf_gym import __version__
from rtvcbf_gym.agents.base import KINDS
from rtvcbf_gym.cli.terminal import heading_rows, print_table, say, table_lines
from rtvcbf_gym.studies.benchmark import protocol, tables
from rtvcbf_gym.studies.benchmark.agreement import agreement
from rtvcbf_gym.studies.benchmark.protocol import GUARDED, Selection
from rtvcbf_gym.studies.benchmark.published import (
    BASELINES,
    REFERENCE,
    Scores,
    by_place,
    kind_of,
    published_digest,
    read_published,
)
from rtvcbf_gym.studies.benchmark.result import Result
from rtvcbf_gym.studies.benchmark.scores import Score
from rtvcbf_gym.studies.common.text import NOTHING
from rtvcbf_gym.support.checks import InputError

MARK = "> "  # of the agent's own rows
SHORT = "*"  # of a baseline that has fewer episodes than the protocol
LONGEST_LABEL = max(map(len, BASELINES))

Rows = list[tuple[str, str, tables.Line]]  # each with its group's title, and its own label


def print_scoreboard(result: Result | None, selection: Selection, everything: bool) -> None:
    """Unless `everything` is asked for, baselines are shown at each task's headline theta."""
    published = read_published()
    rows = list(_rows(result, published, selection, everything))
    if not rows:
        raise InputError("there are no figures for these tasks and thetas")
    for text in _introduction(result):
        say(text)
    print()
    _print_entries(result, {protocol.TASKS[line.guarded.task].dimensions for *_, line in rows})
    for title, table in tables.TABLES.items():
        print()
        _print_table(title, table, rows)
    print()
    say(tables.LEGEND + ("" if everything else " --all has the baselines at every θ."))
    for text in _remarks_on_baselines(rows, published):
        say(text)
    for text in _remarks_on_result(result, published) if result else ():
        say(text)


def _rows(
    result: Result | None, published: dict[str, Scores], selection: Selection, everything: bool
) -> Iterator[tuple[str, str, tables.Line]]:
    own, reference = by_place(result.cells if result else ()), published[REFERENCE]
    conditions = selection.conditions
    if not everything:  # Each task's headline goes first.
        order = list(protocol.TASKS)
        conditions.sort(key=lambda c: (order.index(c[0].name), c[1] != c[0].headline))
    for task, theta in conditions:
        ours = result and tables.line_of(own, reference, task.name, theta, result.shield)
        if result and not ours:
            continue
        if not everything and theta != task.headline:
            yield from [(f"{task.name}, other θ", f"{MARK}θ = {theta:g}", ours)] if ours else ()
            continue
        title = f"{task.name}, θ = {theta:g}"
        if result and ours:
            is_ours = result.shield == GUARDED
            label = _label(result.agent, "agent") if is_ours else _label(result.shield, "shield")
            yield title, label, ours
        for name, scores in published.items():
            if line := tables.line_of(scores, reference, task.name, theta):
                short = line.guarded.count < protocol.EPISODES
                yield title, f"{SHORT if short else ' '} {name}", line


def _label(name: str, kind: str) -> str:
    return MARK + (name if len(name) <= LONGEST_LABEL and name.isascii() else f"this {kind}")


def _print_entries(result: Result | None, dimensions: set[int]) -> None:
    shown, rows = sorted(dimensions), []
    if result:
        own = {
            protocol.TASKS[task].dimensions: f"{by.interface}, {by.origin}"
            for task, by in result.flown.items()
            if task in protocol.TASKS
        }
        rows.append([_label(result.agent, "agent"), *(own.get(n, NOTHING) for n in shown)])
    rows += [[f"  {name}", *(", ".join(kind_of(name, n)) for n in shown)] for name in BASELINES]
    print_table(["Entries", *(f"{KINDS[n]} tasks" for n in shown)], rows, left=3)


def _print_table(title: str, table: tables.Table, rows: Rows) -> None:
    headings = heading_rows([title, *table])
    body = [[label, *(text(line) for text in table.values())] for _, label, line in rows]
    lines, last = table_lines([*headings, *body], left=1), None
    print("\n".join(lines[: len(headings)]))
    for (group, _, _), line in zip(rows, lines[len(headings) :], strict=True):
        print(line if group == last else f"{group}\n{line}")
        last = group


def _introduction(result: Result | None) -> Iterator[str]:
    yield (
        f"Benchmark protocol {result.protocol_version if result else protocol.VERSION}, rtvcbf-gym "
        f"{result.package_version if result else __version__}: "
        f"{result.episodes if result else protocol.EPISODES:,} paired seeds in each cell."
    )
    if result is None:
        return
    yield from _scope(result)
    yield MARK + result.agent
    yield from dict.fromkeys(f"  ({note})" for by in result.flown.values() for note in by.notes)


def _scope(result: Result) -> Iterator[str]:
    if result.shield != GUARDED:
        yield (
            f"ANOTHER SHIELD: the rows marked {MARK}are under {result.shield}, and the "
            "baselines under the guard. Only its own claim says that a step is certified."
        )
    if result.scope == "quick look":
        yield (
            f"QUICK LOOK: not the protocol, which has {protocol.EPISODES:,} seeds. These figures "
            "are not comparable; do not report them."
        )
    elif result.scope == "part":
        whole = protocol.cell_count(result.protocol_version)
        yield f"A part of the protocol: {len(result.cells)} of its {whole} cells."


def _remarks_on_baselines(rows: Rows, published: dict[str, Scores]) -> Iterator[str]:
    shown = [(label, line.guarded) for _, label, line in rows if not label.startswith(MARK)]
    if any(label.startswith(SHORT) for label, _ in shown):
        yield f"{SHORT}: from a short run, with fewer than the protocol's seeds; not comparable."
    places = {score.place for _, score in shown}
    if missing := [name for name, scores in published.items() if not scores.keys() >= places]:
        yield f"Not published for every task: {', '.join(missing)}."


def _remarks_on_result(result: Result, published: dict[str, Scores]) -> Iterator[str]:
    for reason in dict.fromkeys(result.not_flown.values()):
        tasks = [task for task, why in result.not_flown.items() if why == reason]
        yield f"Not flown: {', '.join(tasks)}. {reason}."
    if lost := sum(round(score.figures["lost_rate"] * score.count) for score in result.cells):
        why = "an assumption of the proof failed" if result.shield == GUARDED else "a claim failed"
        yield f"In {lost:,} episodes the certificate was lost: {why}."
    if times := [s.figures["call_seconds"] for s in result.cells if "call_seconds" in s.figures]:
        yield f"A call of {result.shield} took {1e6 * sum(times) / len(times):,.1f} µs."
    sources = {s.simulator for scores in published.values() for s in scores.values()}
    sources |= {score.simulator for score in result.cells}
    if len(sources) > 1 and result.baselines_digest != published_digest():
        yield (
            "This result was flown beside other published figures than today's, so the guard may "
            "have changed. Fly it again before you compare."
        )
    for name in dict.fromkeys(by.agent for by in result.flown.values() if by.agent in BASELINES):
        tasks = [task for task, by in result.flown.items() if by.agent == name]
        scores = [s for s in result.cells if s.task in tasks and s.shield in protocol.SHIELDS]
        yield _verdict(name, scores, published[name])
    yield from _scope(result)


def _verdict(name: str, scores: list[Score], published: Scores) -> str:
    found = agreement(scores, published)
    if found is None:
        return f"{name} has no published figures for these cells."
    what = "figures" if found.cells else "episodes"
    counts = f"{found.same_episodes:,} of {found.episodes:,} episodes"
    counts += f" and {found.same_cells} of {found.cells} cells" if found.cells else ""
    if found.differences:
        places = "; ".join(found.differences)
        return f"{name} did NOT give its published {what} again, on {places}."
    if not found.conclusive:
        return f"{name} flew too few episodes to check its published ones: {counts} are the same."
    how = "exactly" if found.exact else "within what other rounding can do"
    return f"{name} gave its published {what} again, {how}: {counts} are the same."
