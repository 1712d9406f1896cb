"""Array types, and the check of a vector that a caller hands in."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from drbcbf_ros.core.errors import InputError

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]


def checked_vector(value: Any, names: tuple[str, ...], what: str) -> Vector:
    """``value`` as one finite float per name. Raises InputError."""
    plain = type(value) is np.ndarray and value.dtype == np.float64 and value.shape == (len(names),)
    if plain and all(map(math.isfinite, value.tolist())):
        return value.copy()
    wanted = f"{len(names)} number{'s' * (len(names) != 1)} ({', '.join(names)})"
    try:
        if np.iscomplexobj(value):
            raise TypeError
        vector = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be {wanted}, not {value!r:.60}") from None
    if vector.size != len(names) or vector.squeeze().ndim > 1:
        raise InputError(f"{what} must be {wanted}, but has shape {vector.shape}")
    vector = vector.ravel()
    for name, entry in zip(names, vector, strict=True):
        if not np.isfinite(entry):
            raise InputError(f"{what} must be finite, but {name!r} is {entry}")
    return vector


def checked_time(value: Any) -> float:
    """A sample's time as a finite float. Raises InputError."""
    try:
        time = math.nan if isinstance(value, bool | str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        time = math.nan
    if not math.isfinite(time):
        raise InputError(f"the time must be a finite number of seconds, not {value!r:.60}")
    return time
