"""The model for other programs: as SBML, and with a recording's readings as PEtab."""
