"""The public transforms that answer a question about a graph."""
