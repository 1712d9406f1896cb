"""From a checked config to a plant, its margins, a filter and its verdicts.

Private. May import `parameters`, `proof`, `urdf`, `world` and what those may.
"""
