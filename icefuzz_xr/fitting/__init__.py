"""Memberships fitted to the Doppler bins of simulated clouds."""

from .fit import fit_memberships, held_out

__all__ = ["fit_memberships", "held_out"]
