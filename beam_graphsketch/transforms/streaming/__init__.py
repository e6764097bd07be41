"""The stateful steps that add up sketches in a stream."""
