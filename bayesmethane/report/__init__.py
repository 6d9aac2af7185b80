"""A fit in words and pictures: for the terminal, and as a folder with an HTML page."""
