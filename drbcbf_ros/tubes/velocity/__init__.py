"""The tube for plants that take velocity commands.

``channels.c`` bounds one speed and the distance that it covers. ``sweep.c`` turns those into where a mobile base can
be, ``clearance.c`` into how near it can come to a shape, and ``cells.c`` to a grid's cells. ``pieces.c`` and
``grids.c`` make the QP's rows for those, ``steer.c`` its target, and ``base.c`` meets the verified loop's interface.
"""
