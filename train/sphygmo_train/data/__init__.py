"""Records and their reference pressure: fetching them, indexing them, and working on them one by one."""
