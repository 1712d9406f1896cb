"""Freshness and fallback as a pure state machine with time passed in, and the field maps of messages. No ROS.

Private. May import `assembly` and what that may.
"""
