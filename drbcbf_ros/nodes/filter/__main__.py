"""``python -m drbcbf_ros.nodes.filter``."""

import sys

from drbcbf_ros.nodes.filter import main

sys.exit(main())
