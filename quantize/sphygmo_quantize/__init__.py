"""Float models to checked int8 bundles. Reached through `sphygmo quantize`."""

__all__: list[str] = []
