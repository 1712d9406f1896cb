"""The built-in plants, each written exactly as a user would write theirs.

Private. May import `api` and, to move as the velocity tube assumes, the base classes in `tubes.velocity`.
"""
