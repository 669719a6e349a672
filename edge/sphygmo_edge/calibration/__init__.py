"""Which cuff readings are in force, and how far each is believed. Nothing here reads or writes a file.

`history` owns the readings. It has `pairing` tie each to the pulses of its time, `outlier_check` compare it with the
others, and `sittings` average those that were taken together. `interval` then says how sure a pressure can be.
"""
