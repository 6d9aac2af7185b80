"""Each breath test's own figures: as a table of all, and as a page for each patient."""
