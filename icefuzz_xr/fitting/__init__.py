"""Memberships fitted to simulated Doppler bins."""
