"""The networks, their recipes and their training. `jobs` leads from a recipe to the code of its kind."""
