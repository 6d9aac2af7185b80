"""Moved."""

from bayesmethane.analyses.new_person import with_population

__all__ = ["with_population"]
