"""The versioned bytes of sketches."""
