# The settings of Li, Mandelbaum & LSST DESC (2024), sections 2.1 and 3.7, spelled out.
config.bands = ["g", "r", "i", "z"]
config.noise_correction = "renoise"
config.sigma_arcsec = 0.52
config.c0 = 4.0
config.snr_min = 12.0
config.omega_snr = 1.6
config.r_min = 0.1
config.omega_size = 1.6
config.q_min = 0.8
config.omega_q = 1.6
config.w_min = 0.12
config.omega_d = 0.04
config.max_mask_value = 20
config.star_magnitude_limit = 18.0
config.star_radii = {}
