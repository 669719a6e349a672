"""What `sphygmo history` makes of the stored history: figures, exports and the report. All work on the base install."""
