"""The shear correlation functions of one sample, and what all uses of TreeCorr share.

A correlation is a sum of weighted ellipticities over a sum of responses, bin by bin.
Sources are rotated to the sky frame first: x west and y north, which is TreeCorr's.
"""

from __future__ import annotations

__all__ = [
    "Sources",
    "angular_options",
    "correlate",
    "make_sources",
    "new_correlation",
    "per_response",
    "resampling",
    "shear_correlation",
    "sky_points",
    "unit_of",
]

from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from .calibration import Calibration, Totals
from .columns import TableLike
from .extras import import_extra
from .sample import group_tiles
from .selection import Selection
from .values import as_angle, as_numbers, as_positions

_PATCHES = 50
_UNITS = {"arcsec": "arcsec", "arcmin": "arcmin", "deg": "deg", "rad": "rad", "hour": "hourangle"}


def sky_points(ra: ArrayLike, dec: ArrayLike, **fields: Any) -> Any:
    """Make a TreeCorr catalog.

    Parameters
    ----------
    ra, dec
        In degrees, unless they carry a unit.
    **fields
        Further arguments of ``treecorr.Catalog``, such as ``g1`` and ``g2`` in the sky frame.
    """
    ra, dec = as_positions(ra, dec, "positions")
    return import_extra("treecorr").Catalog(ra=ra, dec=dec, ra_units="deg", dec_units="deg", **fields)


def angular_options(options: dict[str, Any]) -> dict[str, Any]:
    """Check TreeCorr's bins, and make ``min_sep`` and ``max_sep`` numbers in ``sep_units``, or arcminutes."""
    given = str(options.get("sep_units", "arcmin"))
    if not (name := next((name for name in _UNITS if given.startswith(name)), None)):
        raise ValueError(f"sep_units = {given!r} must be one of {list(_UNITS)}.")
    from_zero = options.get("bin_type", "Log") != "Log" and options["min_sep"] == 0
    low = 0.0 if from_zero else as_angle(options["min_sep"], "min_sep", _UNITS[name])
    high = as_angle(options["max_sep"], "max_sep", _UNITS[name])
    # TreeCorr takes bin_size in place of nbins.
    count = None if options["nbins"] is None else float(as_numbers(options["nbins"], "nbins"))
    if not (low < high and (count is None or (count >= 1 and count.is_integer()))):
        raise ValueError(
            f"Cannot make nbins = {options['nbins']} bins from min_sep = {low:g} to max_sep = {high:g}."
        )
    return options | {"min_sep": low, "max_sep": high, "nbins": count and int(count), "sep_units": name}


def unit_of(options: dict[str, Any]) -> str:
    """Return astropy's name for the unit of the separations in the result of `angular_options`."""
    return _UNITS[options["sep_units"]]


def new_correlation(kind: str, **options: Any) -> Any:
    """Make one of TreeCorr's correlations, with the arguments of `correlate`."""
    options = {"bin_slop": 0.1, "angle_slop": 0.1} | angular_options(options)
    return getattr(import_extra("treecorr"), f"{kind}Correlation")(**options)


def correlate(kind: str, *catalogs: Any, comm: Any = None, **options: Any) -> Any:
    """Run one of TreeCorr's correlations.

    Parameters
    ----------
    kind
        Such as ``"GG"``.
    *catalogs
        One or two of TreeCorr's catalogs, or lists of their patches.
    comm
        An MPI communicator, whose first process gets the result.
    **options
        Of the correlation. Separations are in arcminutes unless they, or ``sep_units``, say otherwise.
    """
    correlation = new_correlation(kind, **options)
    # TreeCorr's own variance of a field is not used, and for a constant one in patches it can be negative.
    correlation.process(*catalogs, comm=comm, finalize=False)
    correlation.finalize(*[1.0] * len(kind.removeprefix("N")))
    return correlation


def resampling(options: dict[str, Any]) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """Split a user's options into the method of the errors, the sources' patches, and the correlation's."""
    rest = dict(options)
    patches: dict[str, Any] = {name: rest.pop(name) for name in ("npatch", "patch_centers") if name in rest}
    method = rest.pop("var_method", "jackknife" if patches else "shot")
    if method not in (known := ("shot", "jackknife", "sample", "bootstrap", "marked_bootstrap")):
        raise ValueError(f"var_method = {method!r} must be one of {list(known)}.")
    if method != "shot":
        patches = patches or {"npatch": _PATCHES}
        rest.setdefault("rng", np.random.RandomState(0))
        if patches.get("npatch", 2) < 2:
            raise ValueError(f"var_method = {method!r} needs npatch of 2 or more.")
    return method, patches, rest


class Sources(NamedTuple):
    """Sources as a TreeCorr catalog, and the variance that one of them adds to a sum."""

    points: Any
    shape_variance: float
    """Of one component of the weighted ellipticity."""
    response_variance: tuple[float, float]
    """Of the response's part with spin 0, and of one component of its part with spin 4."""
    totals: Totals


def make_sources(calibration: Calibration, select: Selection | None, **patches: Any) -> Sources:
    """Calibrate the sources a table at a time, and keep only what TreeCorr needs.

    Parameters
    ----------
    calibration, select
        The catalog, and the sample of it.
    **patches
        ``npatch`` or ``patch_centers``, for ``treecorr.Catalog``.

    Returns
    -------
    sources : `Sources`
        ``points`` has the weighted ellipticity as g, and the response's parts of spin 0 and 4 as k and q.
    """
    parts, squares, totals = [], np.zeros(5), Totals()
    for part in calibration.columns.split():
        sample = calibration.sample(part, select, "sky")
        totals += sample.totals
        if (used := sample.counts).any():
            (g1, g2), ((r11, r12), (r21, r22)) = sample.ellipticity[:, used], sample.response[..., used]
            k, q1, q2, tile = (r11 + r22) / 2, (r11 - r22) / 2, (r12 + r21) / 2, group_tiles(part)[used]
            squares += [np.sum(np.bincount(tile, term) ** 2) for term in (g1, g2, k - k.mean(), q1, q2)]
            parts.append([part["ra"][used], part["dec"][used], g1, g2, k, q1, q2])
    totals.psf_errors()
    ra, dec, g1, g2, k, q1, q2 = map(np.concatenate, zip(*parts, strict=True))
    if patches.get("npatch", 0) > len(ra):
        raise ValueError(f"Cannot divide {len(ra)} sources into npatch = {patches['npatch']} patches.")
    points = sky_points(ra, dec, g1=g1, g2=g2, k=k, q1=q1, q2=q2, rng=np.random.RandomState(0), **patches)
    variances = squares / len(ra)
    return Sources(points, variances[:2].mean(), (variances[2], variances[3:].mean()), totals)


def per_response(correlation: Any, values: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Divide each bin's values by its mean response; NaN where a correlation has no pairs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(correlation.weight != 0, values / response, np.nan)


def shear_correlation(
    catalog: TableLike,
    *,
    min_sep: float,
    max_sep: float,
    nbins: int,
    select: Selection | None = None,
    psf_stars: TableLike | None = None,
    correct_psf: bool = True,
    **options: Any,
) -> Table:
    """Measure one sample's correlation functions xi_plus and xi_minus, in memory.

    For tomographic bins, or a whole survey, use `cosmic_shear`.

    Parameters
    ----------
    catalog, select, psf_stars, correct_psf
        As for `mean_shear`.
    min_sep, max_sep, nbins, **options
        As for `tangential_shear`. Keep ``min_sep`` above about 0.1 arcminutes: closer sources share pixels,
        and so share their noise.

    Returns
    -------
    correlation : `astropy.table.Table`
        ``theta``; ``xi_plus`` and its ``error``; ``xi_minus`` and ``error_minus``; the mean product of the
        pairs' ``response``; and ``npairs``. Empty bins are NaN. The errors hold the shape noise, or the
        scatter between patches if asked, and the uncertainty of the PSF correction.
        With patches, ``covariance`` and ``covariance_minus`` are the two matrices.
    """
    method, patches, options = resampling(options)
    options = angular_options(options | {"min_sep": min_sep, "max_sep": max_sep, "nbins": nbins})
    sources = make_sources(Calibration(catalog, psf_stars, correct_psf), select, **patches)
    shear, response = pair = [correlate(kind, sources.points, **options) for kind in ("GG", "KK")]

    def calibrated(pair: list[Any]) -> np.ndarray:
        return per_response(pair[0], np.array([pair[0].xip, pair[0].xim]), pair[1].xi).ravel()

    xi = calibrated(pair)
    if method == "shot":
        noise = 2 * sources.shape_variance**2 / np.maximum(shear.npairs, 1)
        covariance = np.diag(np.tile(per_response(shear, noise, response.xi**2), 2))
    else:
        weighting = {"jackknife": "match", "bootstrap": "geom"}.get(method, "simple")
        covariance = import_extra("treecorr").estimate_multi_cov(
            pair, method, func=calibrated, cross_patch_weight=options.get("cross_patch_weight", weighting)
        )
    m_error, c_error = sources.totals.psf_errors()
    for change in (2 * m_error.mean() * xi, np.repeat([c_error @ c_error, 0], len(xi) // 2)):
        covariance = covariance + np.outer(change, change)
    (plus, minus), (error, error_minus) = np.split(xi, 2), np.split(np.sqrt(np.diag(covariance)), 2)
    columns = {"theta": shear.meanr, "xi_plus": plus, "xi_minus": minus, "error": error}
    columns |= {"response": response.xi, "npairs": shear.npairs, "error_minus": error_minus}
    if method != "shot":
        columns["covariance"], columns["covariance_minus"] = covariance.reshape(2, len(plus), 2, -1)[
            [0, 1], :, [0, 1]
        ]
    return Table(columns, units={"theta": unit_of(options)})
