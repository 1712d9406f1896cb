"""The tubes that verify commands: `velocity` for bases and arms, and `flow` for any model. No ROS, and no user's files.

Private. May import `core`.
"""

from functools import partial
from pathlib import Path

from drbcbf_ros.core.sources import c_text

tube_text = partial(c_text, folder=Path(__file__).parent)
