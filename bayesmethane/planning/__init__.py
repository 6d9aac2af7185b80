"""Planning before any data: the size of a study, and the precision of a protocol."""
