"""Independent jobs, on this machine's cores or on a Dask cluster."""

# Imports make many lasting objects, which the collector would sweep again and again.
RARE_COLLECTION = (500_000, 20, 20)
