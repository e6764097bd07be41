"""The stateful DoFns that add up the sketches of a stream, block by block.

Start with `manifests`, which explains the problem that all three protocols solve:

    single_pane   fixed or sliding windows that fire once
    multi_pane    sessions, triggers and allowed lateness
    cumulative    everything so far, at the end of each period

`coordinator` holds what the first two share, and `state` the rules for what is kept in Beam state.
"""
