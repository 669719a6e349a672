"""Playing signals to a runtime as a sensor would, breaking them on purpose, and judging what it prints."""
