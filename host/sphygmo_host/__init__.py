"""The `sphygmo` command, the bench and the simulated wearer."""

__all__: list[str] = []
