"""Whether a fit converged, whether it describes the data, and what they determined."""
