"""CSV files, workbooks and data frames, as people and markets save them."""
