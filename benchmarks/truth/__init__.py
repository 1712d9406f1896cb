"""How much of the largest robustly safe set the filter recovers. Run `python -m benchmarks.truth`."""
