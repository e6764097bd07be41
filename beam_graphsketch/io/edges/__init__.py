"""`ReadEdges`, and a reader for each format of edge file."""
