"""A multirotor behind its autopilot, in wind, inside a geofence. Like any user's model, it imports only the API."""
