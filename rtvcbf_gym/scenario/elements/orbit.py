"""From one element set to the fields of `Orbit`.

The mean elements are taken as a two-body orbit, as in the paper. Only its size, the eccentricity
and the mean anomaly matter to planar relative motion.
"""

import math
import re

from rtvcbf_gym.physics.constants import MU, semi_major_axis
from rtvcbf_gym.scenario.elements.sets import ElementSet
from rtvcbf_gym.scenario.elements.tle import tle_elements
from rtvcbf_gym.support.checks import InputError

# Theories of mean elements and models of the Earth differ by about a tenth of this, at most.
AGREEMENT = 0.01

_ANGLES = {"deg": 1.0, "rad": 180 / math.pi}
_RATES = {
    f"{angle}/{time}": turns * in_a_day
    for angle, turns in {"rev": 1.0, "deg": 1 / 360, "rad": 1 / math.tau}.items()
    for time, in_a_day in {"day": 1, "min": 1440, "s": 86_400}.items()
}
_LENGTHS = {"km": 1e3, "m": 1.0}
# Factors from each unit. The first is the standard's, which applies where none is written.
_UNITS = {
    "mean_motion": _RATES,
    "semi_major_axis": _LENGTHS,
    "semimajor_axis": _LENGTHS,
    "eccentricity": dict.fromkeys(("n/a", "-", "1", "nd", "none", "unitless"), 1.0),
    "mean_anomaly": _ANGLES,
    "gm": {"km**3/s**2": 1e9, "m**3/s**2": 1.0},
}
_SPELLINGS = {
    "deg": "degrees?|degs|°",
    "rad": "radians?",
    "rev": "revs|revolutions?|orbits?",
    "/day": "/d$|perday",
    r"**\1": r"\^?(?<!\*)([23])",
}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?)\s*(?:\[(.*)\])?")


def orbit_of(chosen: ElementSet) -> dict[str, float]:
    elements = tle_elements(chosen) if chosen.is_tle else None
    try:
        _check_set(chosen)
        if elements:
            size, eccentricity, anomaly = _size_from_motion(elements[0]), *elements[1:]
        else:
            size = _size(chosen)
            eccentricity = _quantity(chosen, "eccentricity")
            anomaly = _quantity(chosen, "mean_anomaly")
    except InputError as error:
        raise InputError(f"the set at {chosen.place}: {error}") from error
    return {"semi_major_axis": size, "eccentricity": eccentricity, "mean_anomaly_deg": anomaly}


def _check_set(chosen: ElementSet) -> None:
    if chosen.fault:
        raise InputError(chosen.fault)
    if chosen.center_name.upper() not in ("", "EARTH"):
        raise InputError(f"CENTER_NAME must be EARTH, got {chosen.center_name!r}")
    if _given(chosen.gm):
        ratio = _quantity(chosen, "gm") / MU
        # The second is the Earth's value in SI units, which some write without saying so.
        if min(abs(ratio - 1), abs(ratio / 1e9 - 1)) > AGREEMENT:
            raise InputError(f"GM must be the Earth's, {MU / 1e9:g} km**3/s**2, got {chosen.gm!r}")


def _given(text: str) -> bool:
    """Tables fill a column that a set does not use with one of these."""
    return text.lower() not in ("", "0", "0.0", "nan", "null", "none", "n/a", "na")


def _size(chosen: ElementSet) -> float:
    if not _given(chosen.mean_motion):
        for key in ("semi_major_axis", "semimajor_axis"):
            if _given(getattr(chosen, key)):
                return _quantity(chosen, key)
        if not chosen.mean_motion:
            raise InputError("it has no MEAN_MOTION and no SEMI_MAJOR_AXIS")
    size = _size_from_motion(_quantity(chosen, "mean_motion"))
    stated = _quantity(chosen, "semi_major_axis") if _given(chosen.semi_major_axis) else size
    if abs(stated / size - 1) > AGREEMENT:
        raise InputError(
            f"SEMI_MAJOR_AXIS is {stated / 1e3:g} km, but MEAN_MOTION gives {size / 1e3:g} km"
        )
    return size


def _size_from_motion(turns_a_day: float) -> float:
    if not 1e-6 < turns_a_day < 1e6:
        raise InputError(f"the mean motion cannot be {turns_a_day:g} revolutions a day")
    return semi_major_axis(turns_a_day)


def _quantity(chosen: ElementSet, key: str) -> float:
    text, units = getattr(chosen, key), _UNITS[key]
    if not text:
        raise InputError(f"it has no {key.upper()}")
    found = _QUANTITY.fullmatch(text.lower().replace("−", "-"))
    value = float(found[1].replace("d", "e")) if found else math.nan
    if not (found and math.isfinite(value)):
        raise InputError(f"{key.upper()} must be a finite number, got {text!r:.60}")
    standard = next(iter(units))
    unit = "".join((found[2] or standard).split()) or standard
    for usual, others in _SPELLINGS.items():
        unit = re.sub(others, usual, unit)
    if unit not in units:
        raise InputError(f"{key.upper()} has the unknown units [{found[2]}]; use [{standard}]")
    return value * units[unit]
