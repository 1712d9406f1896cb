"""Private: what the filter node decides, with no ROS in it and time passed in, so that replay decides alike."""
