"""Text files as people, spreadsheets and serial monitors save them.

A sensor log is read in three steps, which `log` joins:

1. `table` makes rows of numbers, once `layout` has worked out how the lines are cut.
2. `timing` finds the column of times, and `sampling` uses it to put the samples on an even grid.
3. `columns` finds the signals, by their names and by their beats.

`live` joins the same steps for a sensor that is still sending. `tables` and `calibrations` read small tables.
"""
