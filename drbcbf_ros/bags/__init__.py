"""Reading any rosbag, and writing ours. Private: use `drbcbf replay` and `--record`."""
