"""`ReadEdges`, and what all formats share: splits, the roles of columns, and bad rows."""
