"""Each sensor's bytes as unbroken channels."""
