"""Maximum flows, the minimum cut and the Gomory-Hu tree."""
