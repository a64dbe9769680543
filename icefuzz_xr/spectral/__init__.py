"""From Doppler spectra to polarimetric variables."""
