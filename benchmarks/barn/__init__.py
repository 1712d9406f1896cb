"""The filter in the 300 cluttered worlds of the BARN challenge, beside no filter and the approach rule of Nav2."""
