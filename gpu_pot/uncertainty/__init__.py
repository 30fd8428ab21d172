"""Standard errors and tests: the sandwich, the jackknife and the errors of the margins."""
