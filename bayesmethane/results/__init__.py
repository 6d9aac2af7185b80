"""`Fit`, the one result type: its summary, its checks and its file."""
