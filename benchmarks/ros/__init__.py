"""Private. The filter node beside a bare rclpy node, over DDS."""
