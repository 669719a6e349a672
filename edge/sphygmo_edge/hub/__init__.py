"""The serial protocol of our sensor hub. docs/wire.md describes it."""
