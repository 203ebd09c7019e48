"""The paper's experiment: its two result figures, and our values beside its claims."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.agents.classical import LQR, lqr_gain
from rtvcbf_gym.physics.records import FIRST_DEBRIS
from rtvcbf_gym.scenario.fields import ends
from rtvcbf_gym.scenario.loading import load_scenario
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.studies.common.rollout import Columns, agent_policy, fly, started_fleet
from rtvcbf_gym.studies.common.style import (
    SHIELD_STYLE,
    draw_scene,
    grid,
    save_figure,
    shield_legend,
)
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.files import write_csv
from rtvcbf_gym.support.folders import empty_folder

PAPER_SHIELDS = ("none", "tvcbf", "rtvcbf")
STUDIED = (0.75, 0.3, 0.5, 0.7, 0.9)  # the first figure's theta, then the second's
SWEEP = np.arange(100) / 100
# The paper's plots begin at px = -6 m, after the start's own burst of thrust.
SHOWN_SHARE = 0.6


class Flight(NamedTuple):
    """One episode, tick by tick."""

    time: Any
    position: Any
    vx: Any
    thrust: Any
    clearance: Any  # to the debris
    clusters: Any

    @property
    def shown(self) -> Any:
        return self.position.real > SHOWN_SHARE * self.position[0].real


def _fly_paper(scenario: Scenario, shield: str, thetas: Any, gain: Any, watch: Any) -> Columns:
    """The LQR and the shield at every tick, the worst error for the debris, and no early stop."""
    fleet = started_fleet(
        [0] * len(thetas),
        scenario=scenario,
        shield=shield,
        theta=thetas,
        perturbation="worst-debris",
        policy_period=scenario.tick,
        terminate_on_violation=False,
    )
    agent = LQR(scenario, lqr_gain(scenario.mass, 0.0) if gain is None else gain)
    return fly(fleet, agent_policy(fleet, agent), lambda: watch(fleet.simulation.batch)).columns()


def _planar(vectors: Any) -> Any:
    """As x + iy."""
    return vectors[..., 0] + 1j * vectors[..., 1]


def flights(scenario: Scenario, shield: str, gain: Any = None) -> dict[float, Flight]:
    logs, crafts = [], []
    clusters: list[Any] = []

    def watch(batch: Any) -> None:
        logs.append(batch.logs.copy())
        crafts.append(batch.crafts.copy())
        if not clusters:
            clusters.extend(
                (
                    _planar(each["origin"]),
                    _planar(each["velocity"]),
                    each["first_radius"],
                    each["growth"],
                )
                for each in batch.barriers[0, FIRST_DEBRIS:]
            )

    steps = _fly_paper(scenario, shield, STUDIED, gain, watch)["steps"]
    all_logs, all_crafts, found = np.array(logs), np.array(crafts), {}
    for i, theta in enumerate(STUDIED):
        log, craft = all_logs[1 : steps[i] + 1, i], all_crafts[1 : steps[i] + 1, i]
        found[theta] = Flight(
            log["time"],
            _planar(craft["position"]),
            craft["velocity"][:, 0],
            log["peak_thrust"],
            log["clearance_debris"],
            clusters,
        )
    return found


def limits(scenario: Scenario, shield: str, gain: Any = None) -> dict[str, float | None]:
    """The first theta, in steps of 0.01, with a debris violation, and that fails Theorem 3."""
    columns = _fly_paper(scenario, shield, SWEEP, gain, lambda _: None)
    events = {
        "violation": columns["clearance_debris"] < 0.0,
        "infeasible": columns["infeasible_thrust_steps"] > 0,
    }
    first = {name: float(SWEEP[hit][0]) if hit.any() else None for name, hit in events.items()}
    return first | {"cone": float(columns["clearance_los"][max(STUDIED) >= SWEEP].min())}


def measures(flight: Flight) -> dict[str, float]:
    deepest = flight.clearance.argmin()
    return {
        "least_clearance": float(flight.clearance[deepest]),
        "at_time": float(flight.time[deepest]),
        "peak_thrust": float(flight.thrust[flight.shown].max(initial=0.0)),
        "arrival": float(flight.time[-1]),
    }


def reproduce(scenario: Scenario, folder: Path) -> list[dict[str, str]]:
    """Write the figures and values, and return the paper's claims with what we measure."""
    if scenario.dimensions != 2:
        raise InputError(f"the paper's experiment is planar, and {scenario.name} is not")
    if not scenario.debris:
        raise InputError(f"the paper's experiment needs debris, and {scenario.name} has none")
    with empty_folder(folder):
        return _write(scenario, folder)


def _write(scenario: Scenario, folder: Path) -> list[dict[str, str]]:
    runs = {shield: flights(scenario, shield) for shield in PAPER_SHIELDS}
    save_figure(_first_figure(scenario, runs), folder / "trajectories")
    save_figure(_second_figure(runs), folder / "uncertainty")
    values = [
        {"shield": shield, "theta": theta, **measures(runs[shield][theta])}
        for theta in sorted(STUDIED)
        for shield in PAPER_SHIELDS
    ]
    write_csv(folder / "values.csv", values)
    claims = _claims(scenario, runs)
    write_csv(folder / "claims.csv", claims)
    return claims


def _claims(scenario: Scenario, runs: dict[str, dict[float, Flight]]) -> list[dict[str, str]]:
    bare, nominal, robust = (measures(runs[shield][STUDIED[0]]) for shield in PAPER_SHIELDS)
    plain, tough = limits(scenario, "tvcbf"), limits(scenario, "rtvcbf")
    text = limits(load_scenario("paper-text"), "tvcbf")["violation"]
    thrusts = [measures(runs["rtvcbf"][theta])["peak_thrust"] for theta in STUDIED[1:]]
    cone = min(plain["cone"] or 0.0, tough["cone"] or 0.0)

    def gap(run: dict[str, float]) -> str:
        return f"{1e3 * run['least_clearance']:+.1f} mm at {run['at_time']:.1f} s"

    def onset(theta: float | None) -> str:
        return "never" if theta is None else f"from θ = {theta:.2f}"

    def near(theta: float | None, claimed: float) -> bool:
        """Whether the first failure is the sweep's next step after the paper's limit."""
        return theta is not None and 0.0 < theta - claimed < 0.015

    rows = [
        ("LQR alone, θ = 0.75", "hits the debris", gap(bare), bare["least_clearance"] < 0),
        (
            "TVCBF, θ = 0.75",
            "violates at 152 s",
            gap(nominal),
            nominal["least_clearance"] < 0 and abs(nominal["at_time"] - 152) < 1,
        ),
        ("RTVCBF, θ = 0.75", "stays clear", gap(robust), robust["least_clearance"] >= 0),
        (
            "RTVCBF against TVCBF",
            "slower, more thrust",
            f"{robust['arrival']:.1f} against {nominal['arrival']:.1f} s, "
            f"{1e3 * robust['peak_thrust']:.0f} against {1e3 * nominal['peak_thrust']:.0f} mN",
            all(robust[key] > nominal[key] for key in ("arrival", "peak_thrust")),
        ),
        (
            "RTVCBF peak thrust, θ = 0.3 to 0.9",
            "grows quickly",
            ", ".join(f"{1e3 * thrust:.0f}" for thrust in thrusts) + " mN",
            bool((np.diff(thrusts, 2) > 0).all()),
        ),
        (
            "TVCBF violates",
            "above θ = 0.25",
            onset(plain["violation"]),
            near(plain["violation"], 0.25),
        ),
        ("TVCBF violates, text's geometry", "above θ = 0.25", onset(text), near(text, 0.25)),
        (
            "RTVCBF fails Theorem 3",
            "above θ = 0.9",
            onset(tough["infeasible"]),
            near(tough["infeasible"], 0.9),
        ),
        (
            "RTVCBF violates",
            "above θ = 0.9",
            onset(tough["violation"]),
            near(tough["violation"], 0.9),
        ),
        ("Cone, θ up to 0.9", "never close", f"{1e3 * cone:+.1f} mm at the least", cone > 0.02),
    ]
    return [
        {"claim": claim, "paper": paper, "ours": ours, "verdict": "agrees" if same else "differs"}
        for claim, paper, ours, same in rows
    ]


def _window(flight: Flight) -> tuple[float, float]:
    """A tenth of the approach on each side of the nearest cluster's first place."""
    nearest = flight.position[flight.clearance.argmin()]
    centre = min((cluster[0] for cluster in flight.clusters), key=lambda c: abs(c - nearest)).real
    return centre + 0.1 * flight.position[0].real, centre - 0.1 * flight.position[0].real


def _first_figure(scenario: Scenario, runs: dict[str, dict[float, Flight]]) -> Any:
    figure, axes = grid(4, 1, 8.0, 1.9)
    path, speed, thrust, clearance = axes[:, 0]
    for shield in PAPER_SHIELDS:
        flight, colour = runs[shield][STUDIED[0]], SHIELD_STYLE[shield]["color"]
        x, shown = flight.position.real, flight.shown
        path.plot(x, flight.position.imag, color=colour)
        speed.plot(x[shown], 100 * flight.vx[shown], color=colour)
        thrust.plot(x[shown], 1e3 * flight.thrust[shown], color=colour)
        clearance.plot(x, flight.clearance, color=colour)
    nominal = runs["tvcbf"][STUDIED[0]]
    time = measures(nominal)["at_time"]
    draw_scene(path, scenario, nominal.clusters, time, nominal.time[-1])
    left = SHOWN_SHARE * ends(scenario.start.x)[0]
    path.set(xlim=(left, 0), ylim=(0.15 * left, -0.04 * left), ylabel="$p_y$ (m)")
    path.set_title(f"θ = {STUDIED[0]}. Debris at {time:.0f} s and at 0 s; cone at arrival", size=10)
    speed.set(xlim=(left, 0), ylim=(0, None), ylabel="$v_x$ (cm/s)")
    thrust.set(xlim=(left, 0), ylabel="thrust (mN)")
    _frame_clearance(clearance, nominal, 0.085 * left, -0.085 * left)
    shield_legend(figure, PAPER_SHIELDS)
    return figure


def _second_figure(runs: dict[str, dict[float, Flight]]) -> Any:
    figure, axes = grid(2, len(STUDIED) - 1, 2.5, 2.4, sharex=True, sharey="row")
    for (thrust, clearance), theta in zip(axes.T, STUDIED[1:], strict=True):
        for shield, dashes in (("tvcbf", "--"), ("rtvcbf", "-")):
            flight, colour = runs[shield][theta], SHIELD_STYLE[shield]["color"]
            x, shown = flight.position.real, flight.shown
            thrust.plot(x[shown], 1e3 * flight.thrust[shown], dashes, color=colour)
            clearance.plot(x, flight.clearance, dashes, color=colour)
        thrust.set_title(f"θ = {theta}")
        reach = -flight.position[0].real
        _frame_clearance(clearance, flight, -0.01 * reach, 0.03 * reach)
        clearance.label_outer()
    axes[0, 0].set_ylabel("thrust (mN)")
    shield_legend(figure, PAPER_SHIELDS[1:])
    return figure


def _frame_clearance(panel: Any, flight: Flight, low: float, high: float) -> None:
    panel.axhline(0.0, color="grey", lw=0.8)
    panel.set(xlim=_window(flight), ylim=(low, high), xlabel="$p_x$ (m)", ylabel="clearance (m)")
