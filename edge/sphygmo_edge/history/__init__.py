"""The wearer's history: readings, cuff readings and alarms in a SQLite file. docs/history.md describes it."""
