"""A scoreboard as tables for the terminal, as JSON, and as one HTML page."""
