"""The tube for plants that take velocity commands.

``channels.c`` bounds one speed and the distance that it covers. ``sweep.c`` turns those into where a mobile base can
be, ``clearance.c`` into how near it can come to a shape, and ``base.c`` meets the verified loop's interface with both.
"""
