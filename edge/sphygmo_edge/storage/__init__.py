"""What a run keeps on disk: its calibrations and its recordings."""
