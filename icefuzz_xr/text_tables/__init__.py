"""Text tables, as people and spreadsheets save them: soundings, calibrations and labelled samples."""
