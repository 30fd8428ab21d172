"""Chooses sites by a box or an outline, and weights them by the area that they stand for."""
