"""Two craft in Basilisk, under J2 and NRLMSISE-00 drag, seen from the target as a scenario is.

Basilisk's `simIncludeGravBody`, `simHelpers` and `planetStates` contact an outside host when they
are imported, so gravity and the space weather are set up here by hand. The modules are stepped
directly and not by Basilisk's fixed-rate scheduler, so that a step can end just where a pulse does.
"""

import math
from typing import Any

import numpy as np
from Basilisk.architecture import messaging
from Basilisk.simulation import (
    dragDynamicEffector,
    extForceTorque,
    gravityEffector,
    msisAtmosphere,
    spacecraft,
    thrusterDynamicEffector,
)
from Basilisk.utilities import RigidBodyKinematics, orbitalMotion

from rtvcbf_gym import Scenario

MU, RADIUS, J2 = 3.986004415e14, 6_378_136.3, 1.0826267e-3
# Assumed: a large target, a CubeSat with its panels out, and a very active Sun.
TARGET_MASS, TARGET_AREA, CHASER_AREA, DRAG_COEFFICIENT = 1500.0, 5.0, 0.06, 2.2
SPACE_WEATHER = [50.0] * 21 + [250.0] * 2  # Ap over the last days, and then F10.7
TICK_NS, SECOND_NS = 10**8, 10**9
# Runge-Kutta samples a step's very start, so a pulse that has just ended gets a tiny step after it.
CUT_OFF_NS = 100

Node = tuple[float, ...]  # a time, and the chaser's position and velocity in the target's frame


def _cross(a: Any, b: Any) -> tuple[float, float, float]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _frame(r: Any, v: Any) -> tuple[Any, tuple[float, float, float]]:
    """The axes (up, along track, the orbit's normal) as rows, and their angular velocity."""
    momentum = _cross(r, v)
    distance, h = math.hypot(*r), math.hypot(*momentum)
    x, z = [part / distance for part in r], [part / h for part in momentum]
    # J2 pulls across the orbit's plane, and so rolls it about the radius.
    across = -3.0 * J2 * MU * RADIUS**2 / distance**4 * x[2] * z[2]
    return np.array([x, _cross(z, x), z]), (distance * across / h, 0.0, h / distance**2)


class BasiliskPlant:
    """For a 3-D `r-bar` scenario whose start and orbit are single numbers.

    The chaser starts turning with the target's frame, and nothing controls its attitude. Over 600 s
    it falls out of line by a few thousandths of a radian, which is part of its thrust error.

    Args:
        gains: None for a force that is held over each tick. Or, for six on/off thrusters along +x,
            +y, +z, -x, -y and -z, the share by which each one's thrust is out.
    """

    def __init__(self, mission: Scenario, gains: Any = None) -> None:
        if (mission.dimensions, mission.approach) != (3, "r-bar"):
            raise ValueError("this plant is for a 3-D scenario with the approach 'r-bar'")
        self._now, self._is_pulsed = 0, gains is not None
        # Above the full thrust, for a full tick and the remainder that it may carry.
        self._thrust = mission.max_thrust + 1.1 * mission.thrusters.minimum_impulse / 0.1
        self._earth, self._air, self._drags = _earth(), msisAtmosphere.MsisAtmosphere(), []
        self._weather = [_message(messaging.SwDataMsg, dataValue=value) for value in SPACE_WEATHER]
        for i, message in enumerate(self._weather):  # Iterating over the readers would copy them.
            self._air.swDataInMsgs[i].subscribeTo(message)

        r, v = _inertial_state(mission)
        axes, spin = _frame(r, v)
        p, w = np.split(np.array([getattr(mission.start, key) for key in mission.state_keys]), 2)
        self._target = self._craft(TARGET_MASS, TARGET_AREA, r, v)
        self._chaser = self._craft(
            mission.mass, CHASER_AREA, r + p @ axes, v + (w + _cross(spin, p)) @ axes
        )
        self._chaser.hub.sigma_BNInit = RigidBodyKinematics.C2MRP(axes).tolist()
        self._chaser.hub.omega_BN_BInit = [0.0, 0.0, spin[2]]
        self._masses = TARGET_MASS, mission.mass

        self._engine = (
            self._thrusters(gains) if self._is_pulsed else extForceTorque.ExtForceTorque()
        )
        self._chaser.addDynamicEffector(self._engine)
        for module in (self._target, self._chaser, self._air, *self._drags, self._engine):
            module.SelfInit()
            module.Reset(0)
        self.largest_drag = 0.0  # the difference between the two craft's, in m/s²
        self.path: list[Node] = []  # Between two nodes, the thrust is constant.
        self._move_to(0)

    def _craft(self, mass: float, area: float, r: Any, v: Any) -> Any:
        craft, drag = spacecraft.Spacecraft(), dragDynamicEffector.DragDynamicEffector()
        craft.hub.mHub, craft.hub.IHubPntBc_B = mass, np.eye(3).tolist()
        craft.hub.r_CN_NInit, craft.hub.v_CN_NInit = r.tolist(), v.tolist()
        craft.gravField.gravBodies = spacecraft.GravBodyVector([self._earth])
        drag.coreParams.projectedArea, drag.coreParams.dragCoeff = area, DRAG_COEFFICIENT
        self._air.addSpacecraftToModel(craft.scStateOutMsg)
        drag.atmoDensInMsg.subscribeTo(self._air.envOutMsgs[len(self._drags)])
        craft.addDynamicEffector(drag)
        self._drags.append(drag)
        return craft

    def _thrusters(self, gains: Any) -> Any:
        engine = thrusterDynamicEffector.ThrusterDynamicEffector()
        for direction, gain in zip([*np.eye(3), *-np.eye(3)], gains, strict=True):
            thruster = thrusterDynamicEffector.THRSimConfig()
            thruster.thrLoc_B, thruster.thrDir_B = [0.0, 0.0, 0.0], direction.tolist()
            thruster.MaxThrust, thruster.thrusterMagDisp = self._thrust, float(gain)
            thruster.MinOnTime, thruster.steadyIsp = 1e-3, 40.0
            engine.addThruster(thruster)
        self._request = messaging.THRArrayOnTimeCmdMsg()
        engine.cmdsInMsg.subscribeTo(self._request)
        return engine

    def _move_to(self, nanoseconds: int) -> None:
        self._now, states = nanoseconds, []
        for craft in (self._target, self._chaser):
            craft.UpdateState(nanoseconds)
            state = craft.scStateOutMsg.read()
            states.append((state.r_BN_N, state.v_BN_N))
        axes, spin = _frame(*states[0])
        p, w = (np.subtract(states[1], states[0]) @ axes.T).tolist()
        carried = _cross(spin, p)
        self.path.append((nanoseconds / 1e9, *p, *(w[i] - carried[i] for i in range(3))))

    def fly(self, force: Any) -> None:
        """One tick with this force (N) along the chaser's axes, or with pulses of its impulse."""
        start = self._now
        if start % SECOND_NS == 0:  # The air changes slowly.
            for module in (self._air, *self._drags):
                module.UpdateState(start)
        if self._is_pulsed:
            times = [max(0.0, 0.1 * part / self._thrust) for part in (*force, *-force)]
            request = messaging.THRArrayOnTimeCmdMsgPayload()
            request.OnTimeRequest = times
            self._request.write(request, start + 1)  # At time 0 it would not count as new.
            self._engine.UpdateState(start)
            for end in sorted({int(time * 1e9) for time in times if time > 0.0}):
                for stop in (start + end, start + end + CUT_OFF_NS):
                    if stop > self._now:
                        self._move_to(stop)
        else:
            self._engine.extForce_B = force.tolist()
        self._move_to(start + TICK_NS)
        if start % SECOND_NS == 0:
            target, chaser = (
                np.linalg.norm(drag.forceExternal_B) / mass
                for drag, mass in zip(self._drags, self._masses, strict=True)
            )
            self.largest_drag = max(self.largest_drag, abs(chaser - target))


def _message(kind: Any, **fields: float) -> Any:
    payload = getattr(messaging, f"{kind.__name__}Payload")()
    for name, value in fields.items():
        setattr(payload, name, value)
    return kind().write(payload)


def _earth() -> Any:
    earth, field = gravityEffector.GravBodyData(), gravityEffector.SphericalHarmonicsGravityModel()
    earth.planetName, earth.isCentralBody = "earth", True
    earth.mu, earth.radEquator = field.muBody, field.radEquator = MU, RADIUS
    field.maxDeg = 2
    field.cBar = [[1.0], [0.0, 0.0], [-J2 / math.sqrt(5.0), 0.0, 0.0]]
    field.sBar = [[0.0], [0.0, 0.0], [0.0, 0.0, 0.0]]
    earth.gravityModel = field
    return earth


def _inertial_state(mission: Scenario) -> tuple[Any, Any]:
    orbit, elements = mission.orbit, orbitalMotion.ClassicElements()
    elements.a, elements.e = orbit.semi_major_axis, orbit.eccentricity
    elements.i, elements.Omega, elements.omega, mean_anomaly = np.radians(
        [
            orbit.inclination_deg,
            orbit.raan_deg,
            orbit.argument_of_perigee_deg,
            orbit.mean_anomaly_deg,
        ]
    )
    elements.f = orbitalMotion.E2f(orbitalMotion.M2E(mean_anomaly, elements.e), elements.e)
    r, v = orbitalMotion.elem2rv(MU, elements)
    return np.array(r), np.array(v)
