"""The terms of the margins' formulas, from covariates to design matrices."""
