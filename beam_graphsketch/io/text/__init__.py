"""Lines, fields and values of delimited text."""
