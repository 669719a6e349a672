"""How far a model's pressures are from the arterial line's, beside the baselines."""
