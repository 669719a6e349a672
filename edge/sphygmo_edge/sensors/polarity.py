"""Whether a PPG's pulses point the way that its sensor file says."""

import numpy as np

from sphygmo_edge.channels import LEAD_OFF, Channel, Samples
from sphygmo_edge.signals.channel_detection import choose_ppg


def polarity_advice(channel: Channel, counts: Samples) -> str:
    """The flag that would turn the pulses the right way up, or "" if they are, or if there are none."""
    if not len(valid := counts[counts > LEAD_OFF]):
        return ""
    # Without its offset, the signal is judged by the shape of its pulses alone.
    choice = choose_ppg([np.where(counts > LEAD_OFF, counts - valid.mean(), np.nan)], channel.rate_hz)
    if choice is None or choice.inverted == channel.inverted:
        return ""
    return f"--polarity {'inverted' if choice.inverted else 'upright'}"
