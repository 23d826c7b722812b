"""Bad pixels, repairs, stars, artifacts, seams and the smoothed mask (the paper's section 3.7)."""
