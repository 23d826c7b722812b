"""What the stars say of the PSF model, and what that does to a sample's shear."""
