"""Private. Offline simulation, bags, replay and figures."""
