"""Particles that walk through a box: long boxes, Vecchia's approximation and truncated draws."""
