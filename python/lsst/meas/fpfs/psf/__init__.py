"""The PSF model's checks and wings, and the stars that test it."""
