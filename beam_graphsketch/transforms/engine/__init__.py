"""The pass, and the chains of passes and decoders that run on Beam."""
