"""Decompression of files, chunks and messages, with a limit on what may come out."""

from __future__ import annotations

import bz2
import shutil
import sys
from pathlib import Path

import lz4.frame

from drbcbf_ros.bags.storage import MAX_RECORD_BYTES, Damage
from drbcbf_ros.core.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
SPARE_DISK_BYTES = 2**28
_DECOMPRESSORS = {"zstd": zstd.ZstdDecompressor, "lz4": lz4.frame.LZ4FrameDecompressor, "bz2": bz2.BZ2Decompressor}


def decompress(method: str, data: bytes, size: int = MAX_RECORD_BYTES) -> bytes:
    """Unpack a chunk or a message of at most `size` bytes, or raise Damage."""
    if method in ("", "none"):
        return data
    if method not in _DECOMPRESSORS:
        raise Damage(f"unknown compression {method[:20]!r}")
    if size > MAX_RECORD_BYTES:
        raise Damage(f"a chunk claims to unpack to {size} bytes; the limit is {MAX_RECORD_BYTES}")
    frames = []
    while data:
        decompressor = _DECOMPRESSORS[method]()
        try:
            frames.append(decompressor.decompress(data, size + 1))
        except (zstd.ZstdError, RuntimeError, OSError) as error:
            raise Damage(f"{method} data is damaged") from error
        size -= len(frames[-1])
        if size < 0 or not decompressor.eof:
            raise Damage(f"{method} data is cut short or unpacks to more than it may")
        data = decompressor.unused_data
    return b"".join(frames)


def unpack_file(source: Path, target: Path) -> None:
    """Unpack a zstd file. If it is damaged, keep what came out whole and raise Damage."""
    with zstd.open(source) as packed, target.open("xb") as unpacked:
        room = shutil.disk_usage(target.parent).free - SPARE_DISK_BYTES
        try:
            while data := packed.read1(2**16):
                room -= unpacked.write(data)
                if room < 0:
                    raise InputError(f"{source}: no room to unpack it in {target.parent}; set TMPDIR to a larger disk")
        except (zstd.ZstdError, EOFError) as error:
            raise Damage("the compressed file is cut short or damaged") from error
