"""Bad pixels, bright stars and the smoothed mask (the paper's section 3.7)."""
