"""The parts that every kernel's C source is put together from."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

Compiler: TypeAlias = Callable[[str], Any]  # C source -> a ctypes library, or None

# Lets the compiler inline CasADi's functions, and fmin and fmax with their meaning for NaN kept.
PRELUDE = """#include <math.h>
#include <stddef.h>
#include <string.h>
#define EXPORT __attribute__((visibility("default")))
#define CASADI_SYMBOL_EXPORT static
static inline double lesser(double a, double b) { return a < b || b != b ? a : b; }
static inline double greater(double a, double b) { return a > b || b != b ? a : b; }
#define fmin lesser
#define fmax greater
"""


def defines(**macros: float) -> str:
    return "".join(f"#define {name} {value}\n" for name, value in macros.items())


def c_text(*paths: str, folder: Path = Path(__file__).parent) -> str:
    """Files of the core, or of another folder, one after another."""
    return "".join((folder / path).read_text("utf-8") for path in paths)
