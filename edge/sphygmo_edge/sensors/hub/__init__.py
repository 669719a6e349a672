"""Our own sensor hub: its frames, its messages, and its stream of samples. docs/wire.md describes the protocol."""
