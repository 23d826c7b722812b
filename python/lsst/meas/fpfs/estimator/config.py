"""The estimator's hyperparameters."""

from __future__ import annotations

__all__ = ["EstimatorConfig", "bounded_field"]

from typing import Any

from lsst.pex.config import ChoiceField, Config, Field, FieldValidationError

from ..photometry import WAVELENGTHS
from .network import shipped_digest

# The f_nu of the galaxies that are measured rises as about this power of the wavelength.
_GALAXY_SLOPE = 1.5


def bounded_field(doc: str, default: float, low: float, high: float = 1e6) -> Any:
    """Make a numeric field in [low, high]; unlike ``RangeField``, it also refuses NaN.

    Parameters
    ----------
    doc
        The field's description, to which the range is added.
    default
        Its type is the field's.
    low, high
        The least and the greatest value allowed.
    """
    return Field(
        f"{doc} From {low:g} to {high:g}.",
        dtype=type(default),
        default=default,
        check=lambda x: low <= x <= high,
    )


class EstimatorConfig(Config):
    """Hyperparameters of the estimator, with the defaults of the paper's section 2.1."""

    sigma_arcsec = bounded_field("Least width sigma_h of the Gaussian kernel, in arcseconds.", 0.52, 0.01, 10)
    kernel_over_fwhm = bounded_field(
        "Each cell's kernel is widened to about this many times its PSF's FWHM; 0 keeps it at sigma_arcsec.",
        0.65,
        0,
        2,
    )
    aperture_arcsec = bounded_field(
        "Width of the Gaussian aperture of {band}_apflux, in arcseconds, for every cell. It serves seeing of "
        "up to twice this.",
        1.0,
        0.01,
        10,
    )
    detection = ChoiceField[str](
        "What a source is.",
        default="pixels",
        optional=False,
        allowed={
            "pixels": "A pixel near a peak, as in the paper.",
            "maxima": "A local maximum, at its exact position. The peak modes' four settings are not used.",
        },
    )
    weighting = ChoiceField[str](
        "How sources are weighted.",
        default="paper",
        optional=False,
        allowed={
            "paper": "By smooth cuts on detection, S/N and size.",
            "learned": "By those, times a factor that was fitted for the most n_eff, as was a mixture of "
            "modes that replaces M22 in the ellipticity; needs maxima.",
        },
    )
    spectral_slope = Field[float](
        "The bands are summed for the best S/N of a source whose f_nu goes as this power of the wavelength, "
        f"from -5 to 5. If None, it is {_GALAXY_SLOPE} with learned weights, and otherwise the paper's 0.",
        default=None,
        optional=True,
        check=lambda slope: -5 <= slope <= 5,
    )
    c0 = bounded_field("C, added to M00 in the ellipticity's denominator, in units of sigma_0.", 4.0, 0)
    snr_min = bounded_field("Centre of the smooth cut on M00 / sigma_0.", 12.0, 0.1)
    omega_snr = bounded_field("Half-width Omega_0 of the S/N cut, in units of sigma_0.", 1.6, 0.01)
    r_min = bounded_field("Centre of the smooth cut on the size, (M00 + M20) / M00.", 0.1, -10, 2)
    omega_size = bounded_field("Half-width Omega_2 of the size cut, in units of sigma_0.", 1.6, 0.01)
    q_min = bounded_field("Centre of the smooth cut on each peak mode, in units of sigma_q.", 0.8, -10, 100)
    omega_q = bounded_field(
        "Half-width Omega_q of the cut on each peak mode, in units of sigma_q.", 1.6, 0.01, 100
    )
    w_min = bounded_field(
        "Centre of the second detection layer's cut on the first layer's weight.", 0.12, 0.001, 1
    )
    omega_d = bounded_field("Half-width Omega_d of the second detection layer.", 0.04, 0.001, 1)
    curvature_min = bounded_field(
        "Maxima only: centre of the smooth cut on the weaker curvature, in units of sigma_0, which keeps out "
        "noise on diffuse light; 0 makes no cut.",
        5.65,
        0,
        100,
    )
    reject_single_band = Field[bool](
        "Maxima only: give no weight to a source that one band shows and the others rule out.",
        default=True,
    )
    max_mask_value = bounded_field("Sources with a greater smoothed mask value are dropped.", 20, 0, 1000)
    noise_correction = ChoiceField[str](
        "How noise bias is removed.",
        default="renoise",
        optional=False,
        allowed={
            "renoise": "Add a second noise field rotated by 90 degrees, as the paper does.",
            "light": "Add only enough noise to make the total symmetric, plus a share set by light_alpha.",
            "none": "Add no noise. The shear is biased by several percent; for tests only.",
        },
    )
    light_alpha = bounded_field(
        "Amplitude of the extra noise in light renoising, relative to the image's.", 0.3, 0.05, 2
    )

    @property
    def notes(self) -> dict[str, str]:
        """What a catalog's notes record of the estimator; ``network`` identifies any learned weights."""
        notes = {name: getattr(self, name) for name in ("noise_correction", "detection", "weighting")}
        return notes | ({"network": shipped_digest()} if self.weighting == "learned" else {})

    def typical_flux(self, band: str) -> float:
        """Return a galaxy's flux in a band over that in r; 1 if the band's name is not one of LSST's."""
        slope = (
            _GALAXY_SLOPE * (self.weighting == "learned")
            if self.spectral_slope is None
            else self.spectral_slope
        )
        return float((WAVELENGTHS.get(band.lower(), WAVELENGTHS["r"]) / WAVELENGTHS["r"]) ** slope)

    def validate(self) -> None:
        super().validate()
        if self.weighting == "learned" and self.detection != "maxima":
            raise FieldValidationError(type(self).weighting, self, "'learned' needs detection = 'maxima'.")
        if self.omega_d > self.w_min:
            raise FieldValidationError(
                type(self).omega_d,
                self,
                f"{self.omega_d} exceeds w_min = {self.w_min}, so every pixel would be a peak.",
            )
        if self.snr_min - self.omega_snr < 1:
            raise FieldValidationError(
                type(self).snr_min,
                self,
                f"{self.snr_min} must exceed omega_snr = {self.omega_snr} by at least 1.",
            )
