"""From a recording and a model file to a `Fit`."""
