"""Model bundles, and the TFLite interpreter that runs their integer networks."""
