"""The recordings of many people, with their covariates."""
