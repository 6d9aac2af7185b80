"""Many people, each with one recording or several: the hierarchy, and two ways to sample it."""
