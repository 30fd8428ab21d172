"""The precision matrix of a log-Gaussian intensity: dense, or by Vecchia's approximation."""
