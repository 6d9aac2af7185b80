"""From a model file and a recording to predicted readings. `forward.py` is the whole model."""
