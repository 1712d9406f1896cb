"""The verified loop: the QP proposes a command, a tube verifies it, and only a verified command goes out.

``verify.c`` is the mechanism, ``tube.h`` and ``tube.py`` are what it asks of a tube, and ``filter.py`` is its shell.
"""
