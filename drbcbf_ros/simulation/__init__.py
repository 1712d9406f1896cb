"""Simulated plants, closed-loop runs, `stress`, plots and the paper's figures. No ROS.

Private. May import `runtime` and what that may.
"""
