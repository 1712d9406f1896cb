"""The method: a model, its tubes, the flow and its rows, the QP and the kernel. No ROS, and no user's files.

Private. May import nothing of the package.
"""
