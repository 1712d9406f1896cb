"""Replaying a bag through the filter, and reporting on it. Private: use `drbcbf replay`."""
