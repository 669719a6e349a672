"""Putting a model on a device: the payload, the two slots, and the checks before the switch."""
