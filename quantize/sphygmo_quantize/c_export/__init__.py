"""A bundle as C source, for a microcontroller's firmware."""
