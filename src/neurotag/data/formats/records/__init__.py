"""Records with named fields, from JSON, Parquet, `datasets` or Python."""
