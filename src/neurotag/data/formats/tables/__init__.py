"""Tables: column files, CSV, spreadsheets and DataFrames."""
