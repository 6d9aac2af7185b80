"""Posteriors as targets for NUTS, their compiled code, and least squares."""
