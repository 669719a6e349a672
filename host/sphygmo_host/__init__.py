"""The `sphygmo` command, the bench and the simulated patient."""

__all__: list[str] = []
