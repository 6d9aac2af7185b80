"""Moved."""

from bayesmethane.population.cohort import resolve_cohort

__all__ = ["resolve_cohort"]
