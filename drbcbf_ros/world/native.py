"""The room's C code, compiled once."""

from __future__ import annotations

import ctypes
import functools
from ctypes import c_double, c_int, c_int64, c_void_p
from pathlib import Path

from drbcbf_ros.cache.native import load_library
from drbcbf_ros.core.errors import ConfigError
from drbcbf_ros.core.sources import c_text

_ARGUMENTS = {
    "see_points": (c_void_p, c_void_p),
    "assume_free": (c_void_p, c_void_p, c_void_p, c_int, c_double),
    "age_layers": (c_void_p, c_int, c_int),
    "slide_layers": (c_void_p, c_int64, c_int64),
    "combine": (c_void_p,),
    "is_known": (c_void_p, c_double, c_double),
    "encloses": (c_void_p, c_int, c_double, c_double),
}


@functools.cache
def library() -> ctypes.PyDLL:
    own = ((Path(__file__).parent / f"{name}.c").read_text("utf-8") for name in ("bitmap", "memory"))
    loaded = load_library("#include <math.h>\n" + c_text("vectorised.h") + "".join(own))
    if loaded is None:
        raise ConfigError("'sources' need a C compiler; install gcc or clang, or set CC")
    for name, arguments in _ARGUMENTS.items():
        getattr(loaded, name).argtypes = arguments
    return loaded
