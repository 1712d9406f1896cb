"""Maps as ``map_server`` saves them: a YAML file and an image."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from numpy.typing import NDArray

from drbcbf_ros.core.errors import InputError

MAX_CELLS = 100_000_000
_MAX_YAML_BYTES = 65536
_UNKNOWN_GREY = 205  # what map_saver writes for unknown, also beside a free_thresh that would read it as free


class MapFile(NamedTuple):
    """``cells`` are as in an OccupancyGrid: row 0 at y = 0, -1 for unknown, and otherwise 0 to 100."""

    cells: NDArray[np.int8]
    resolution: float
    origin: tuple[float, ...]


def read_map(path: Path) -> MapFile:
    try:
        return _read(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    except yaml.reader.ReaderError as error:
        raise InputError(f"{path}: not UTF-8 text, at byte {error.position}; save the map's YAML as UTF-8") from None
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: not a map as map_server saves it: {' '.join(str(error).split()):.300}") from None


def _read(path: Path) -> MapFile:
    if not path.is_file():
        raise OSError("no such file")
    if path.stat().st_size > _MAX_YAML_BYTES or path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise ValueError("give the map's YAML file, which names the image")
    entries = yaml.load(path.read_bytes(), yaml.BaseLoader)  # every value is text, so 1e-2 and 0.01 read alike
    if not isinstance(entries, dict) or not isinstance(entries.get("image"), str):
        raise ValueError("'image' is missing")
    (resolution,), origin = _numbers(entries, "resolution", 1), _numbers(entries, "origin", 3)
    (free,), (occupied,) = _numbers(entries, "free_thresh", 1), _numbers(entries, "occupied_thresh", 1)
    mode, negate = str(entries.get("mode", "trinary")).lower(), str(entries.get("negate", "0")).lower()
    if mode not in ("trinary", "scale", "raw"):
        raise ValueError(f"'mode' must be trinary, scale or raw, not {mode!r}")
    if negate not in ("0", "1", "false", "true"):
        raise ValueError(f"'negate' must be 0 or 1, not {negate!r}")
    if resolution <= 0 or not 0 <= free < occupied <= 1:
        raise ValueError("it needs a positive 'resolution', and 0 <= 'free_thresh' < 'occupied_thresh' <= 1")

    grey, opaque = _pixels(path.parent / entries["image"].strip())
    shades = np.arange(256)
    darkness = shades / 255 if negate in ("1", "true") else 1 - shades / 255
    between = np.rint(100 * (darkness - free) / (occupied - free)) if mode == "scale" else -1
    values = np.where(darkness > occupied, 100, np.where(darkness < free, 0, between))
    if mode == "raw":
        values = np.where(shades <= 100, shades, -1)
    elif mode == "trinary" and values[_UNKNOWN_GREY] == 0:
        values[_UNKNOWN_GREY] = -1
    cells = values.astype(np.int8)[grey]
    if opaque is not None:
        cells[~opaque & (cells < 100)] = -1
    return MapFile(cells[::-1], resolution, origin)


def _numbers(entries: dict[str, Any], name: str, count: int) -> tuple[float, ...]:
    if name not in entries:
        raise ValueError(f"{name!r} is missing")
    items = entries[name] if isinstance(entries[name], list) else [entries[name]]
    try:
        values = tuple(float(item) for item in items)
    except (TypeError, ValueError):
        values = ()
    if len(values) != count or not all(map(math.isfinite, values)):
        raise ValueError(f"{name!r} must be {'a number' if count == 1 else '[x, y, yaw]'}, with decimal points")
    return values


def _pixels(path: Path) -> tuple[NDArray[np.uint8], NDArray[np.bool_] | None]:
    """Each pixel's mean over its colours, and whether it is opaque."""
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(path, formats=("PPM", "PNG", "BMP", "JPEG", "TIFF"))
    except Image.DecompressionBombError:
        raise ValueError(f"{path.name} has more than the limit of {MAX_CELLS:,} cells") from None
    with image:
        if image.width * image.height > MAX_CELLS:
            raise ValueError(f"{path.name} has {image.width * image.height:,} cells; the limit is {MAX_CELLS:,}")
        if image.mode.startswith("I"):
            return (np.asarray(image).clip(0, 65535) >> 8).astype(np.uint8), None
        if image.mode == "L" and "transparency" not in image.info:
            return np.asarray(image), None
        pixels = np.asarray(image.convert("RGBA"))
    return (pixels[..., :3].sum(axis=2, dtype=np.uint16) // 3).astype(np.uint8), pixels[..., 3] == 255
