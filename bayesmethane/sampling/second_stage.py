"""Moved."""

from bayesmethane.population.second_stage import SecondStage

__all__ = ["SecondStage"]
