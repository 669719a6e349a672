"""The host's end of a flash."""
