"""The names of the constants that margins are made of. Each is an upper bound on a quantity over a region."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple, TypeAlias


class Kind(str, Enum):
    """With an ``axis``, a vector's norm becomes one entry, and a matrix's norm that of one row or column."""

    # Over the safe part of the domain:
    LIPSCHITZ = "lipschitz"  # |gradient| of constraint `entry`, or one partial derivative
    GROUP_LIPSCHITZ = "group_lipschitz"  # the norm of its partial derivatives along `axis` and those coupled to it
    CURVATURE = "curvature"  # largest eigenvalue of minus its Hessian; infinite if it is not smooth
    BACKUP_SPEED = "backup_speed"  # |f_cl|
    SPEED = "speed"  # |f + g u| for any u in U
    # Over the whole domain:
    FLOW_LIPSCHITZ = "flow_lipschitz"  # norm of f_cl's Jacobian
    LOG_NORM = "log_norm"  # its log norm: minus the contraction rate
    COUPLING = "coupling"  # its element (axis, entry): signed on the diagonal, absolute elsewhere
    DISTURBANCE_GAIN = "disturbance_gain"  # norm of E
    ACTUATION_GAIN = "actuation_gain"  # norm of g
    DOMAIN_SPEED = "domain_speed"  # |f_cl|
    BACKUP_SLOPE = "backup_slope"  # norm of u_b's Jacobian, also within the state error of the domain
    # Over the two faces of the domain across `axis`:
    OUTFLOW = "outflow"  # outward speed under any u in U, and under u_b


class Key(NamedTuple):
    kind: Kind
    axis: int | None = None
    entry: int | None = None  # a constraint, or a column


Constants: TypeAlias = Callable[[Key], float]
