"""Traces that are sampled faster than breathing, and one reading from each of their breaths."""
