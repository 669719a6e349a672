"""Which cuff readings are in force, and how far each is believed. Nothing here reads or writes a file."""
