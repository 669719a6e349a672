"""Turns float models into int8 bundles, and checks them. It has no public names: use `sphygmo quantize`."""

__all__: list[str] = []
