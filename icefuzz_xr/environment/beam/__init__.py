"""The air along the radar's beam: temperature, humidity and attenuation at the gates."""
