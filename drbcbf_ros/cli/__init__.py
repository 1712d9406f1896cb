"""The `drbcbf` command, one file for each verb.

Private. May import every other room.
"""
