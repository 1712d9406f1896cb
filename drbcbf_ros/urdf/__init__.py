"""From a robot's description to a linkage: URDF, SRDF and mesh files, and spheres that enclose the links.

Private. May import `cache`, `tubes` and `core`.
"""
