"""ZDR, phase and DSR offsets: opening them, and deriving them from light rain."""
