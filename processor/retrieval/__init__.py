"""From attenuation to what is in the beam."""
