"""Training of the NNOE of Paviglianiti et al. 2020. `sphygmo_edge.estimators.nnoe` lists our departures from it."""
