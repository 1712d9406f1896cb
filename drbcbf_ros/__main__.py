"""``python -m drbcbf_ros`` is the ``drbcbf`` command."""

import sys

from drbcbf_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
