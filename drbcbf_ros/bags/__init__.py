"""Reading and writing bags, without ROS.

Private. May import `runtime` and what that may.
"""
