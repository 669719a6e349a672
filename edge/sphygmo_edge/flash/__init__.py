"""Putting a model on a device: the parcel, the two slots, and the checks before the switch."""
