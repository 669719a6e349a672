"""Streaming Q31 signal steps. Each saturates, and none depends on how its input is cut into blocks."""
