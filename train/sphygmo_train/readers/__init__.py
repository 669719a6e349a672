"""Each kind of signal file as a `SignalFile`."""
