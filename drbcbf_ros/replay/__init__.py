"""A bag through the runtime again: the audit, the what-if and the report. No ROS.

Private. May import `bags`, `simulation` and what those may.
"""
