"""The likely cause of each failed check, and the next step."""

from __future__ import annotations

__all__ = ["ADVICE"]

_LEAKAGE = (
    "the PSF model's ellipticity is wrong, or cosmic shear follows the PSF by chance in a small area.",
    "look at the residual maps and tau below; if they are clean, test more tracts with --combine.",
)

ADVICE = {
    "m": (
        "the PSF model's size or wings differ from the stars', or galaxies were taken for stars.",
        "look at the stars' size against magnitude below; if they form one line, refit the PSF model.",
    ),
    "c": (
        "the PSF model's ellipticity differs from the stars', or the bands or visits are out of register.",
        "look at the residual maps below, and refit the model or the astrometry where they show a pattern.",
    ),
    "few_stars": (
        "the field has few usable stars, or the PSF varies faster than they can follow.",
        "measure more of the tract, or give a catalog of stars (--stars, or the reference catalog).",
    ),
    "psf_e1": _LEAKAGE,
    "psf_e2": _LEAKAGE,
    "psf_size": (
        "the PSF model is worse in some seeing, as when its wings are cut.",
        "look at the residual maps below, and compare the shear with a cut on psf_weighted_size.",
    ),
    "fpfs_snr": (
        "the added noise differs from the image's, which biases faint sources; or they lie "
        "further behind a strong lens.",
        "check {band}_noise_ratio and the noise flags in the cell table, and try a higher cut on S/N.",
    ),
    "mask_value": (
        "masks that share a direction, such as bad columns or trails, stretch the sources beside them.",
        "select on a lower mask_value.",
    ),
    "cell_edge_distance": (
        "the PSF or the depth jumps at cells' edges.",
        "look for masked_area_seam in the cell table, and select on a larger cell_edge_distance.",
    ),
    "bright_stars": (
        "the light of bright stars, or its over-subtraction, reaches beyond their masks.",
        "see how far the signal reaches in the plot below, and enlarge the star masks to cover it.",
    ),
    "cell_centres": (
        "the PSF, the noise or the background changes across a cell or jumps at its edge.",
        "compare the test against place in the cell, and select on a larger cell_edge_distance.",
    ),
    "b_modes": (
        "PSF errors, spikes or trails; or one strong cluster, since the test assumes an even shear field.",
        "look at rho and tau below, and map the B mode with aperture_mass to find where it lies.",
    ),
    "psf_residual_magnitude": (
        "the brighter-fatter effect at the bright end; a wrong sky level, or galaxies, at the faint end.",
        "see the stars' size against magnitude below; the PSF correction gives galaxies the faint limit.",
    ),
    "psf_residual_colour": (
        "the PSF model has no colour term, while seeing and refraction depend on wavelength.",
        "use the PSF correction with three or more bands, or leave the bluest band out of the shapes.",
    ),
    "area": (
        "the coadd lacks data or a usable PSF there, or they lie under large masks.",
        "see the map of cell status below, and decode the cell table's flags with CellFlag.",
    ),
    "flags": (
        "a fault in the coadd that could not be corrected; the manual's reference explains each flag.",
        "fix that input, or leave those cells out.",
    ),
    "tables": (
        "the catalog was cut, or it and the cell table come from different runs.",
        "report on the tables of one run, as they were written.",
    ),
}
"""By the name of the check."""
