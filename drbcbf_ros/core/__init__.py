"""Private. The method itself: no ROS, no files."""
