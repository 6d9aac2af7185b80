"""Moved."""

from bayesmethane.population.joint import population_target

__all__ = ["population_target"]
