"""Text files as people, spreadsheets and serial monitors save them.

A sensor log is read in three steps, which `log` joins:

1. `table` makes rows of numbers, once `syntax` has worked out how the lines are cut.
2. `timing` finds the column of times, and `sampling` uses it to put the samples on an even grid.
3. `columns` finds the signals, by their names and by their beats.

A `layout` file states what would otherwise be worked out. `laid_out` and `packets` apply it to the table, and `tracks`
lines up the channels that have clocks of their own.

`live` joins the same steps for a sensor that is still sending. `tables` and `calibrations` read small tables.
"""
