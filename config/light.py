# Light renoising with the paper's detection and weights,
# at the settings that gave the most n_eff for 0.8 arcsecond seeing at ten-year depth.
config.detection = "pixels"
config.weighting = "paper"
config.noise_correction = "light"
config.light_alpha = 0.15
config.sigma_arcsec = 0.47
config.snr_min = 8.0
config.c0 = 16.0
