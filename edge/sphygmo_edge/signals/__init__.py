"""From samples to beats, pulse rate and signal quality. `path` joins the steps, and is the place to start reading."""
