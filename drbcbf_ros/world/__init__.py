"""What surrounds a robot: shapes, scans, maps and transforms. No ROS.

Private. May import `cache`, `tubes` and `core`.
"""
