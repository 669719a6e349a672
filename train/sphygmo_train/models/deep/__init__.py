"""The Keras models: Su's DeepRNN, Paviglianiti's LSTM and Malayeri's CNNs."""
