# For Rubin's Data Preview 2. These settings have been run on simulations only.

# deep_coadd has its "object" background subtracted, which takes light from around galaxies on purpose.
config.background = "none"

# Real wings outrun a PSF stamp, so use the relation that xlens uses on DP2, where the radius in pixels is
# 10^(3.8389 - 0.12 m) to m = 15.5, and 10^(2.772 - 0.0767 m) beyond.
config.star_source = "auto"
config.star_flux_column = "phot_g_mean_flux"
config.star_radii = {m: 0.2 * 10 ** (3.8389 - 0.12 * m) for m in (10.0, 15.5)} | {
    m: 0.2 * 10 ** (2.772 - 0.0767 * m) for m in (15.501, 18.0)
}
