"""Thin rclpy shells: the filter, the simulator, the primary controller and the recorder. Only they import rclpy.

Private. May import `bringup` and what that may.
"""
