"""Cut, spectral and power cut sparsifiers, and the minimum cut."""
