"""The hierarchical model of many recordings: population, then subject, then visit."""
