"""The per-user cache, and the C compiler that fills it with kernels.

Private. May import `core`.
"""
