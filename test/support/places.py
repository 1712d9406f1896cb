"""Where tests find files. SHARED holds other projects' data, and may be absent."""

from pathlib import Path

SUPPORT = Path(__file__).resolve().parent
DATA = SUPPORT / "data"
ROOT = SUPPORT.parents[1]
SHARED = ROOT.parent / "shared"
GATED_ROBOT = DATA / "configs-1" / "ground_robot.yaml"  # as first released, with the componentwise tube
GATED_CRAFT = DATA / "configs-1" / "spacecraft_certified.yaml"  # likewise, with the contraction tube
