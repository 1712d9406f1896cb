"""Private: which processes make up a run, and the two ways to start them, `ros2 launch` and `drbcbf demo`."""
