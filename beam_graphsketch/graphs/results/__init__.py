"""What queries return: result objects and row types, their Arrow tables, and their plots."""
