"""Private. The ``drbcbf`` command, one file per verb."""
