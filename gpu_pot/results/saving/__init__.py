"""Saved fits: their file, and how each thing in a fit is described there."""
