"""A user's own model file and its spec, made into a checked bundle."""
