"""Draws docs/plan.png: one plan that passes the guard's test, with the tube that the test lays.

Run it as `python -m experiments.plan_picture`.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from rtvcbf_gym import Scenario
from rtvcbf_gym.constraints.records import Leg
from rtvcbf_gym.envs.rendering import CONE_COLOUR, DEBRIS_COLOUR, cone_outline
from rtvcbf_gym.physics.belief import Belief, Situation, Track, survey
from rtvcbf_gym.scenario.world import world_of
from rtvcbf_gym.shield import certificate
from rtvcbf_gym.shield.bounds import OVERTIME, lowest_radius, set_bounds
from rtvcbf_gym.shield.records import Memory, Plan, Shield
from rtvcbf_gym.support.jit import fill, records
from rtvcbf_gym.support.vectors import ZERO

PICTURE = Path(__file__).parent.parent / "docs" / "plan.png"
SCENARIO = Scenario(
    horizon=70.0,
    cone_half_angle_deg=15.0,
    port={"half_width": 0.1, "vy": 0.0},
    navigation={"position": 0.01, "velocity": 0.001},
)
THETA = 0.5
START, VELOCITY = (-6.0, -0.1, 0.0), (0.2, 0.0, 0.0)
COAST, ESCAPE = 120, (0.018, 0.0015, 0.0)
CLUSTERS, RADIUS = ((-5.0, 0.43, 0.0), (-5.0, -0.64, 0.0)), 0.42
# Each part's label, the label's place, and its colour. An earlier part is drawn over a later one.
PARTS = (
    ("1. coast: no thrust,\nso the tube stays thin", (-3.9, -1.55), "#0072B2"),
    ("2. burn:\nsheds most of the speed", (-3.7, 1.5), "#D55E00"),
    ("3. trim: takes out\nthe burn's error", (-2.4, -1.2), "#C98A00"),
    ("4. hold: feedback keeps the craft\nnear the ray until time is up", (-1.5, 1.1), "#009E73"),
)
TOP = 9  # the uppermost layer


def passed_plan() -> Plan:
    world = world_of(SCENARIO)[0]
    shield = fill(records(Shield, 1), theta=THETA, errors=world.errors)[0]
    belief = fill(records(Belief, 1), position=START, velocity=VELOCITY)[0]
    tracks = fill(records(Track, len(CLUSTERS)), known=True, position=CLUSTERS, radius=RADIUS)
    memory = fill(records(Memory, 1), end=SCENARIO.horizon + OVERTIME)[0]
    known = Situation(world, world.errors, belief, tracks)
    set_bounds(world, shield, lowest_radius(world, np.nan), memory.bounds)
    survey(known)
    plan = memory.plans[1 - memory.stored]
    plan.coast, plan.escape = COAST, ESCAPE
    margin = certificate.test(known, memory, certificate.forecast(known, memory, []), ZERO, 0.0)
    if not (margin.metres > 0.0 and plan.trims > 0 and plan.hold_ticks > 0):
        raise SystemExit("This plan must pass the guard's test, and have a trim and a hold.")
    return plan


def draw_leg(panel: Any, leg: Leg, colour: str, layer: int) -> None:
    for age in np.linspace(0.0, leg.duration, 300):
        x, y, _ = leg.start + age * leg.velocity
        radius = leg.radius + age * leg.widening
        panel.add_patch(Circle((x, y), radius, color=colour, lw=0, zorder=layer))


def label(
    panel: Any, text: str, point: Any, place: Any, colour: str = "black", layer: int = TOP
) -> None:
    line = {"arrowstyle": "-", "color": colour, "shrinkB": 0}
    style = {"color": colour, "ha": "center", "va": "center", "zorder": layer}
    panel.annotate(text, point[:2], place, arrowprops=line, **style)


def main() -> None:
    plan = passed_plan()
    *coast, burn, trim, hold = (plan.legs[i] for i in range(plan.leg_count))
    figure = Figure((9.0, 5.3), layout="constrained")
    panel = figure.subplots()
    panel.fill(*np.transpose(cone_outline(SCENARIO, 0.0, 8.0)), fc=CONE_COLOUR, ec="#8FAFC6")
    for x, y, _ in CLUSTERS:
        panel.add_patch(Circle((x, y), RADIUS, fc=DEBRIS_COLOUR, alpha=0.45))
        panel.text(x, y, "cluster", ha="center", va="center")
    for i, legs in enumerate((coast, [burn], [trim], [hold])):
        (text, place, colour), layer = PARTS[i], TOP - 1 - i
        for leg in legs:
            draw_leg(panel, leg, colour, layer)
        label(panel, text, leg.start + 0.5 * leg.duration * leg.velocity, place, colour, layer)
    ray = np.array([hold.start, hold.start + hold.duration * hold.velocity])[:, :2]
    panel.plot(*ray.T, "k--", lw=1, zorder=TOP)
    label(panel, "the ray", ray[1], (-1.1, -0.75))
    panel.plot(*START[:2], "k>", zorder=TOP)
    label(panel, "the craft", START, (-6.0, 0.35))
    panel.plot([0, 0], np.array([-1, 1]) * SCENARIO.port.half_width, "k", lw=4)
    label(panel, "the port", (0, 0), (-0.1, -0.55))
    panel.text(-6.3, 1.3, "the cone", color="#456A87")
    panel.set(
        aspect="equal", xlim=(-6.45, 0.25), ylim=(-1.85, 1.85), xlabel="x (m)", ylabel="y (m)"
    )
    panel.set_title(
        "One plan. Whatever the errors do, the craft stays in the coloured tube.", loc="left"
    )
    panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    main()
