"""Moved."""

from bayesmethane.report.restating import restate

__all__ = ["restate"]
