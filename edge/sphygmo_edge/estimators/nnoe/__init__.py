"""The neural network output-error model (NNOE) of Paviglianiti et al. 2020, as the device runs it.

As in the paper, a perceptron with one tanh layer maps its own last `order` outputs and the last `order` samples
of each input to the next sample of arterial pressure. It is never given the true pressure. The inputs and the
output each pass a moving mean, and the pressures are read at the wave's feet and systolic peaks.

Departures:
- The perceptron gives a "drive", and the new pressure is 15/16 of the last one plus that drive. This sum is kept
  in a wide integer outside the network, because an int8 pressure would move in steps of 0.8 mmHg.
- Past outputs enter as the newest pressure and the last drives, and past inputs as the newest sample and the
  last steps between samples. These hold the same information as the paper's regressors, but int8 does not round
  away the small differences between neighbouring samples.
- With `past_blocks`, the network is also given the means of older blocks of input. The paper's six samples span
  48 ms, a small part of a beat.
- Inputs are band-passed and gain-controlled first, since a wearable's offset and gain are arbitrary.
"""
