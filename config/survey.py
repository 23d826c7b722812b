# The most statistical power: a source at each maximum, learned weights, and light renoising.
config.detection = "maxima"
config.weighting = "learned"
config.noise_correction = "light"
