"""The running instrument: the live loop, the cuff's controller, and what the wearer is told."""
