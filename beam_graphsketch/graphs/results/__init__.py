"""What queries return: result objects, their tables and their plots."""
