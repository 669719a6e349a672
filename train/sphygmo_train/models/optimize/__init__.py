"""Batch trainers. Each takes a `Problem` and starting weights, and yields the weights after every iteration."""
