"""The estimators: which events each one uses, and the objective that it minimises."""
