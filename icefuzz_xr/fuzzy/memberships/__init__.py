"""Making memberships: presets, the shapes of their terms, and the grids that they compile to."""
