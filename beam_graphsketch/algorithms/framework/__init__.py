"""What all algorithms are built from: stages, messages, accumulators and the IBLT decoder."""
