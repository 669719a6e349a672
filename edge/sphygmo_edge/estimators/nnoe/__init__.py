"""The output-error network of Paviglianiti et al. 2020, as the device runs it.

As in the paper, a tanh perceptron maps its own last `order` outputs and the last `order` samples of each
input to the next sample of arterial pressure. Inputs pass a moving mean of 3 and the output one of 25 (PPG)
or 10 (ECG), and the pressures are read at the waveform's feet and systolic peaks.

Departures:
- The perceptron gives a drive, and the pressure is 15/16 of the last one plus that drive. This sum is kept
  in a wide integer outside the network: an int8 pressure would move in steps of 0.8 mmHg.
- Past outputs enter as the newest pressure and the last drives, and past inputs as the newest sample and
  the last differences. Both are invertible linear maps of the paper's regressors, in which int8 keeps the
  small differences between neighbouring samples.
- Inputs are band-passed and gain-controlled first, since a wearable's offset and gain are arbitrary.
"""
