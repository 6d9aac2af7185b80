"""The model of Szabó et al. 2016: its parameters, equations and steady state."""
