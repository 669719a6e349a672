"""What the networks are given. Training takes its examples from this same code."""
