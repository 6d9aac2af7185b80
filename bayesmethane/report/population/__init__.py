"""The report of a population fit: its words, tables and figures."""
