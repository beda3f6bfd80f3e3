"""What is in the beam, judged one ray at a time before any attenuation is estimated."""
