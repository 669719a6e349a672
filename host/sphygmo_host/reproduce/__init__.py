"""Each paper's tables, rebuilt on the user's data beside the published figures."""
