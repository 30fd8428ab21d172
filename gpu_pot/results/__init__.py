"""The result of a fit: its estimates, its checks, its answers and its saved form."""
