"""The zarr store of an archive: its format, its ledger, its one writer, and opening it."""
