"""The steps that the sparsifiers share: sample by capacity, thin, rescale and check."""
