"""A run over an archive: what is missing from a store, and the workers that make it."""
