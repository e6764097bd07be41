"""Components, forests, certificates and bipartiteness."""
