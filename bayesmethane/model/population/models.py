"""Moved."""

from bayesmethane.population.models import population_model

__all__ = ["population_model"]
