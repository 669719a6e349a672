"""Text files as people, spreadsheets and serial monitors save them.

A sensor log is read in three steps, which `log` joins:

1. `table` makes rows of numbers, with the help of `lines`, `layout`, `labels`, `preamble` and `rows`.
2. `timing` finds when each row was taken, and `placing` puts the samples on an even grid.
3. `columns` finds the signals, by their names (`roles`) and by their beats.
"""
