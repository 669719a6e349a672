"""Files of signals, written again in a common format. `signals` gathers what is kept, and `writers` has the formats."""
