"""Training examples, made from records by the device's own signal path."""
