"""The parts from which the algorithms are built.

- `stages`: an algorithm as a list of stages. Read this first.
- `messages`: a decoder that is spread over workers, as steps that exchange messages.
- `iblt_decoder`: recovers edges from a `LayeredIblt`.
- `exact_edges`: the compact arrays in which that decoder holds the edges that need no peeling.
- `sample_decoders`: such a decoder for each sample of an `IndependentSamples`.
- `insert_only_store`: the base of the accumulators that hold edges and accept no deletions.
- `accumulator_tuple`: several accumulators that one stage builds together.
- `registry`: finds the type of an accumulator from its bytes, and lists what can be saved.
"""
