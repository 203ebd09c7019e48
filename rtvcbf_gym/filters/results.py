"""What a `SafetyFilter` returns."""

from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.socp.projection import Projection, unpack
from rtvcbf_gym.socp.status import STATUS_NAMES
from rtvcbf_gym.support.checks import Floats, Sealed

UNVERIFIED_HOLD, UNDEFINED = len(STATUS_NAMES), len(STATUS_NAMES) + 1
_NAMES = np.array([*STATUS_NAMES, "unverified_hold", "undefined"])


class Filtered(Sealed, Projection):
    """`project`'s four fields, which unpack as its do, and `slack`.

    `status` can also be `unverified_hold` or `undefined`. Neither is feasible.
    """

    _settable = ()
    slack: Any = None
    """For each barrier, by how much `u` misses its row. 0 for a hard barrier, if `feasible`."""


class StartCheck(NamedTuple):
    """Whether a state meets the theorem's starting conditions. It is true if it does."""

    ok: bool
    values: tuple[tuple[float, ...], ...]
    """For each barrier: h, h' + alpha h, ... below its relative degree. Only a soft barrier's may
    be negative."""

    def __bool__(self) -> bool:
        return self.ok


def filtered(out: Floats, slack: Floats, single: bool) -> Filtered:
    """Name the columns `[u, required thrust, status]`, without the batch axis if `single`."""
    result = Filtered(*unpack(out, single, _NAMES))
    vars(result)["slack"] = slack[0] if single else slack
    return result
