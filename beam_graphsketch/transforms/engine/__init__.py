"""Runs the algorithms on Beam: the pass, chains of passes, and decoders.

`sketch_pass` is the place to start. It uses `batching` and `bundle_sketcher` to sketch the updates,
and its finished blocks go to `decoding` through `message_routing`. `multi_pass` chains passes.
"""
