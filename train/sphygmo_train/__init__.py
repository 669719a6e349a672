"""Records, the arterial reference, optimizers, recipes and scores. Reached through the `sphygmo` command."""

__all__: list[str] = []
