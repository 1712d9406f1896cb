"""Private. The benchmarks behind docs/performance.md: run ``python -m benchmarks``."""
