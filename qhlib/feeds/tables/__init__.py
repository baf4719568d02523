"""From bytes to typed columns: archives, text, Parquet and times."""
