"""Finding the bottlenecks of a graph, and measuring them with linear sums."""
