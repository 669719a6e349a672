"""The continuous models, one module or folder each, and the history of calibrations that they start from."""
