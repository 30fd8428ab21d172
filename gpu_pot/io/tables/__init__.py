"""Tables of values and of sites: text, workbooks and Parquet."""
