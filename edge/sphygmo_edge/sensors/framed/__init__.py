"""Binary frames, read as a sensor file's `[framing]` and `[[frames]]` describe them."""
