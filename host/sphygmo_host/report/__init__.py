"""Reports: the page builder that all of them share, and the result of `bench` and `evaluate` in each of its forms."""
