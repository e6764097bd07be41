"""From users' updates to half-edges that are grouped by vertex."""
