"""From rows of cells to quantities: the header, labels, units and times."""
