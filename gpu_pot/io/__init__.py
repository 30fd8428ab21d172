"""Reads users' files and objects into a dataset, and writes our own files safely."""
