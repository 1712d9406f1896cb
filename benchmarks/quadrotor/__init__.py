"""The shipped geofence on RotorPy's Hummingbird, whose dynamics the model does not share."""
