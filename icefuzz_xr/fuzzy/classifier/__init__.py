"""Applying memberships: scores, classes, confidence, summaries and diagnostics."""
