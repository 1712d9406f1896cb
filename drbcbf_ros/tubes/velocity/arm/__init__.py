"""The velocity tube of an arm.

``linkage.py`` is its geometry, ``model.py`` and ``traced.py`` its plant, and ``tube.py`` their layout for the C side.
``joints.c`` bounds where the joints can be, ``links.c`` how near the links can then come to anything, and ``arm.c``
meets the verified loop's interface with both.
"""
