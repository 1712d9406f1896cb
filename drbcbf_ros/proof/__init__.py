"""Private. Proving the assumptions, and searching for violations."""
