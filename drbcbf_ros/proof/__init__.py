"""Intervals, branch and bound, the derived constants, and the assumptions that `check` decides.

Private. May import `cache`, `tubes` and `core`.
"""
