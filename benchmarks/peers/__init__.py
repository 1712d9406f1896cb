"""Private. The paper's spacecraft filter, written for each peer. Nothing here imports drbcbf_ros."""
