"""The cuff simulator, and the training of the networks of Forouzanfar et al. 2010."""
