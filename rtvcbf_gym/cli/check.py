"""`rtvcbf check`."""

import math
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from rtvcbf_gym.cli import options as o
from rtvcbf_gym.cli.terminal import print_table, say
from rtvcbf_gym.support.checks import InputError

if TYPE_CHECKING:
    from rtvcbf_gym.studies.check import Forecast

ROWS = 9  # of the table, about
NARROW = 0.15  # This far below the largest theta, an ordinary pilot docked in every example.


def check(
    scenario: Annotated[str, Argument(help=o.SCENARIO_HELP)],
    theta: Annotated[float | None, Option(help=o.THETA_HELP, show_default=o.DEFAULT_THETA)] = None,
    out: o.OutOption = None,
) -> None:
    """Say what the guard will allow. Exits with 1 if it cannot certify the starts and a docking."""
    from rtvcbf_gym.scenario.model import Scenario
    from rtvcbf_gym.studies import check as study
    from rtvcbf_gym.studies.check.picture import draw

    mission = Scenario.load(scenario)
    theta = mission.default_theta if theta is None else theta
    if out is not None and any(out.glob("check.p[nd][gf]")):
        raise InputError(f"{out} holds a check already; choose another --out")
    forecast = study.check(mission, theta)
    say(f"{mission.name} at θ = {theta:g}, on the cone's axis and with no debris:")
    _print_stations(forecast)
    _print_verdict(forecast)
    if forecast.passes and theta > (forecast.largest_theta or 0.0) - NARROW:
        say(f"Within {NARROW} of the largest θ little room is left, and a pilot may be held off.")
    print(f"Picture: {draw(mission, theta, forecast, o.out_folder(out, 'check') / 'check')}")
    raise typer.Exit(int(not forecast.passes))


def _print_stations(forecast: "Forecast") -> None:
    stations = forecast.stations
    shown = stations[:: math.ceil(len(stations) / ROWS)]
    blocked = [station for station in stations if station.speed == 0.0][:1]
    print_table(
        [
            "distance\nm",
            "closing speed\nup to, m/s",
            "bound\nby",
            "tube at\nrest, m",
            "room in the\ncone, m",
        ],
        [
            [
                f"{s.depth:.3g}",
                f"{s.speed:.3g}" if s.speed else "none",
                s.limit,
                f"{s.tube:.3g}" if s.tube < math.inf else "none",
                f"{s.room:.3g}",
            ]
            for s in sorted({*shown, *blocked}, reverse=True)
        ],
        left=0,
    )


def _print_verdict(forecast: "Forecast") -> None:
    from rtvcbf_gym.studies.check.probe import STARTS

    def text(theta: float | None) -> str:
        return "none" if theta is None else f"{theta:.2f}"

    say(f"Starts: {round(forecast.certified_starts * STARTS)} of {STARTS} drawn are certified.")
    if forecast.docks:
        say("Docking: it can be certified, where debris leaves room for the tube.")
    elif blocked := [station for station in forecast.stations if station.speed == 0.0]:
        say(f"Docking: it cannot be certified. No closing is allowed {blocked[0].depth:.2g} m out.")
    else:
        say("Docking: it cannot be certified. No speeds that are allowed reach the port in time.")
    say(f"The largest θ at which both are certified: {text(forecast.largest_theta)}.")
    now = -1.0 if forecast.largest_theta is None else forecast.largest_theta
    better = {name: v for name, v in forecast.improved.items() if v is not None and v > now}
    if better:
        gains = ", ".join(f"{name} (θ up to {text(v)})" for name, v in list(better.items())[:3])
        say(f"Most worth having, in order: {gains}.")
    elif forecast.improved:
        thinnest = next(iter(forecast.improved))
        say(f"No single improvement raises that. The tube gains most from {thinnest}.")
