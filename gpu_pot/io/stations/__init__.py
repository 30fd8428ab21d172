"""Makes a dataset from tables of observations at stations."""
