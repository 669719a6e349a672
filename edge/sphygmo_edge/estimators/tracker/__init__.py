"""Our own model: the change in pressure since a calibration, from the pulse now against the pulse then."""
