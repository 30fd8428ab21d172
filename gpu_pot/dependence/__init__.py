"""Sites, and the semivariograms that say how strongly each two of them depend."""
