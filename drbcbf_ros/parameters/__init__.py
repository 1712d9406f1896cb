"""One schema for ROS parameters, YAML, the command line and the reference page, and the reading of config files.

Private. May import `core`.
"""
