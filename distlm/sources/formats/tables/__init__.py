"""Files of typed columns: Parquet, Arrow and JSON."""
