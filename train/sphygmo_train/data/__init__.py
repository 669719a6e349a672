"""Getting open waveform records, and making an index of them."""
