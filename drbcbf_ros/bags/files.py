"""Finding the storage files of a bag, and telling their format from their first bytes."""

from __future__ import annotations

import re
import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

import yaml

from drbcbf_ros.bags import mcap, ros1, sqlite
from drbcbf_ros.bags.compression import ZSTD_MAGIC, unpack_file
from drbcbf_ros.bags.storage import Damage, Storage
from drbcbf_ros.core.errors import InputError

MAX_METADATA_BYTES = 2**23
_FORMATS: dict[bytes, type[Storage]] = {
    mcap.MAGIC: mcap.McapStorage,
    sqlite.MAGIC: sqlite.SqliteStorage,
    ros1.MAGIC: ros1.Ros1Storage,
}
_SPLIT_NAME = re.compile(r"(.*?)(?:_(\d{1,9}))?(?:\.(?:mcap|db3|bag))?(?:\.(?:zstd|zst|active))?", re.DOTALL)


@dataclass
class Listing:
    """The files of a bag in the order recorded, what should be there and is not, and the topics that it declares."""

    files: list[Path]
    losses: list[str] = field(default_factory=list)
    topics: list[tuple[str, str]] = field(default_factory=list)


def list_files(path: Path) -> Listing:
    """Find a bag's files. Its metadata is a hint: no path in it is followed, and the files decide the format."""
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if not path.exists():
        raise InputError(f"{path}: no such bag; give a bag's folder, or an .mcap, .db3 or .bag file")
    if not path.is_dir():
        if not is_storage(path):
            raise InputError(f"{path}: not a bag; it does not start as an MCAP, SQLite, ROS 1 or zstd file does")
        return Listing([path])
    named, topics = _read_metadata(path / "metadata.yaml")
    splits: dict[tuple[str, int], Path] = {}
    for file in sorted(path.iterdir()):  # x.db3 sorts before x.db3.zstd; `ros2 bag play` leaves both, the latter whole
        if is_storage(file):
            splits[_split(file.name)] = file
    expected = {_split(name): name for name in named}
    if recordings := {key[0] for key in expected} & {key[0] for key in splits}:
        splits = {key: file for key, file in splits.items() if key[0] in recordings}
        missing = [name for key, name in expected.items() if key not in splits]
    elif len({key[0] for key in splits}) > 1:
        raise InputError(f"{path}: holds several bags ({_some([file.name for file in splits.values()])}); name one")
    else:
        missing = named[len(splits) :]  # the files were renamed
    if not splits:
        raise InputError(f"{path}: not a bag; the folder holds no MCAP, SQLite or ROS 1 file")
    if not named:
        missing = _missing_splits(path, splits)
    losses = [f"missing or empty: {_some(missing)}"] if missing else []
    return Listing([splits[key] for key in sorted(splits)], losses, topics)


def open_storage(file: Path, scratch: Path) -> Storage:
    """Index one file. Whatever must be unpacked or repaired is copied into `scratch` first."""
    path, damage = file, None
    journals = [journal for end in ("-wal", "-journal") if _has_content(journal := Path(f"{file}{end}"))]
    try:
        if _first_bytes(file).startswith(ZSTD_MAGIC):
            path = Path(tempfile.mkdtemp(dir=scratch), "storage")
            unpack_file(file, path)
        elif journals and _first_bytes(file).startswith(sqlite.MAGIC):
            path = Path(tempfile.mkdtemp(dir=scratch), "storage")
            for source in (file, *journals):
                shutil.copyfile(source, f"{path}{source.name.removeprefix(file.name)}")
            sqlite.apply_journal(path)
            damage = Damage("it was not closed properly")
    except Damage as error:
        damage = error
    start = _first_bytes(path)
    kind = next((kind for magic, kind in _FORMATS.items() if start.startswith(magic)), None)
    if kind is None and damage is None:
        raise InputError(f"{file}: not a bag; it does not unpack to an MCAP, SQLite or ROS 1 file")
    storage = (kind or mcap.McapStorage)(path, file.name)
    try:
        if kind:
            storage.index()
    except Damage as error:
        storage.lose(error)
    if damage:
        storage.lose(damage)
    return storage


def _read_metadata(path: Path) -> tuple[list[str], list[tuple[str, str]]]:
    """The file names and topics in metadata.yaml; none if it is absent or damaged."""
    if not _has_content(path) or path.stat().st_size > MAX_METADATA_BYTES:
        return [], []
    try:
        about = yaml.safe_load(path.read_bytes())["rosbag2_bagfile_information"]
        names = [PureWindowsPath(name).name for name in about["relative_file_paths"]]  # either kind of slash
        topics = [entry["topic_metadata"] for entry in about.get("topics_with_message_count") or []]
        pairs = [(topic["name"], topic["type"]) for topic in topics]
    except (yaml.YAMLError, LookupError, TypeError, ValueError, AttributeError, RecursionError):
        return [], []
    return names, [pair for pair in pairs if all(isinstance(text, str) for text in pair)]


def _missing_splits(folder: Path, splits: dict[tuple[str, int], Path]) -> list[str]:
    """Without metadata, a lost split shows as a hole in the numbering, or as a file that was never filled."""
    keys = sorted(splits)
    holes = [f"{name}_{number + 1}" for name, number in keys[:-1] if number >= 0 and (name, number + 1) not in splits]
    unread = [file.name for file in sorted(folder.iterdir()) if file.suffix in (".mcap", ".db3", ".zstd")]
    return holes + [name for name in unread if _split(name) > keys[-1] and _split(name)[0] == keys[0][0]]


def _split(name: str) -> tuple[str, int]:
    """The recording that a file belongs to, and its number in it."""
    match = _SPLIT_NAME.fullmatch(name)
    assert match
    return match[1], int(match[2] or -1)


def is_storage(path: Path) -> bool:
    """Whether this is a file that starts as the files of a bag do."""
    return _has_content(path) and _first_bytes(path).startswith((*_FORMATS, ZSTD_MAGIC))


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
