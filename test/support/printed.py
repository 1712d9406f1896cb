"""What a command has printed."""

import re


def without_progress(text):
    """Less the lines that tell of long work, which a slow machine adds."""
    return re.sub(r".* \(\d+ s\)\n", "", text)
