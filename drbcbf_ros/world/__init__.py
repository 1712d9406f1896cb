"""What surrounds a robot: shapes, scans, maps and transforms. No ROS.

Private. May import `cache` and `core`.
"""
