"""Finding and reading the files of a description, within limits."""

from __future__ import annotations

import os
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from drbcbf_ros.core.errors import ConfigError

MIB = 2**20
_OWN = Path(__file__).resolve().parents[1]


def locate(address: str, folder: Path | None) -> Path:
    """The file behind a path, a file:// or a package:// address, which was written in a file in ``folder``."""
    scheme, found, rest = address.partition("://")
    if not found or scheme == "file":
        return (folder or Path()) / os.path.expanduser(rest if found else address)
    if scheme != "package":
        raise ConfigError(f"{address:.200} is not on this machine; give a path, or a package:// address")
    package, _, inside = rest.partition("/")
    near = [folder, *folder.parents] if folder else []
    roots = [_OWN, _OWN.parent] if package == _OWN.name else []
    roots += [Path(prefix, "share", package) for prefix in _listed("AMENT_PREFIX_PATH")]
    for place in (*map(Path, _listed("ROS_PACKAGE_PATH")), *near):
        roots += [place / package, *[place] * (place.name == package)]
    for root in (*roots, *near[:3]):  # a package's folder need not bear its name
        if os.path.isfile(root / inside):
            return root / inside
    raise ConfigError(
        f"{address:.200} was not found; source the workspace with {package!r:.60}, "
        "or add the folder that holds that package to ROS_PACKAGE_PATH"
    )


def _listed(variable: str) -> list[str]:
    return [entry for entry in os.environ.get(variable, "").split(os.pathsep) if entry]


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            raise ConfigError(f"{path!s:.300}: no such file")
        if path.stat().st_size > limit:
            raise ConfigError(f"{path}: larger than the limit of {limit // MIB} MiB")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise ConfigError(f"{path!s:.300}: cannot be read: {getattr(error, 'strerror', error)}") from None


def parse_xml(text: bytes | str) -> Element:
    """Tags keep their prefixes as written, since descriptions often use ones that they never declare."""

    def refuse(*_: object) -> None:
        raise ConfigError("declares XML entities or attributes, which can expand without limit; remove its DOCTYPE")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    try:
        parser.Parse(text.lstrip(), True)
    except ConfigError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        in_code_page = isinstance(text, bytes) and "\ufffd" in text.decode(errors="replace")
        raise ConfigError(f"is not XML: {error}" + "; it is not UTF-8, so save it as that" * in_code_page) from None
    return builder.close()
