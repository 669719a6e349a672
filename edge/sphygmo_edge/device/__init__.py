"""The only code on the device that owns the ports, the clock and the disk: the live loop, the cuff and the stores."""
