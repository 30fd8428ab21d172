"""Reads tables of cells: text, workbooks and Parquet, and their numbers and dates."""
