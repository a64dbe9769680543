"""Windows in time and range, and lazy means over them: what averaging spectra and classes share."""
