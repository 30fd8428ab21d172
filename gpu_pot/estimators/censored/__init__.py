"""The censored likelihood, whose integrals run as one batch of the engine."""
