"""Oscillometric measurement after Forouzanfar et al. 2010, in integer thousandths of a mmHg at 125 Hz.

As in the paper, the oscillations' peak-to-peak sizes are sampled every 3 mmHg of cuff pressure into 41
points, smoothed with a span of five, and given to two 41-5-1 networks or to the maximum-amplitude rule.

Departures:
- The oscillations are what is left after taking away the mean over one pulse period. Unlike a band-pass
  filter, that does not ring at the ends of the sweep. In a stepped sweep they are the rises within each hold.
- The 41 points are placed around the envelope's peak, from 48 mmHg under it to 72 over it, and the networks
  give distances from that peak, whose pressure they are also told. The paper does not say how the absolute
  pressure reaches its answer.
- Points beyond the sweep lie on the parabola from the peak through the last measured point, down to a floor
  of a tenth of the peak. They depend on the envelope's shape, and the end pressure is no input.
"""
