"""Streaming signal steps in fixed point, most of them on Arm's CMSIS-DSP library.

Q31 is a 32-bit integer that stands for a number from -1 to 1, and Q30 for one from -2 to 2. Each step saturates
rather than wraps around, and none depends on how its input is cut into blocks.
"""
