"""The one description of a run, shared by the launch files and `drbcbf demo`.

Private. May import `bags`, `simulation` and what those may.
"""
