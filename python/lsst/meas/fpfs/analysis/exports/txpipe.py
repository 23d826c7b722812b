"""The columns that TXPipe's AnaCal reader takes."""

from __future__ import annotations

__all__ = ["to_txpipe"]

from collections.abc import Mapping

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from ...photometry import magnitude_of
from ..calibration import Calibration, Totals
from ..columns import Columns, TableLike
from ..photo_z import EXTINCTION, Estimator, dereddened, estimate_versions
from ..sample import sky_rotation
from ..selection import MAGNITUDES_PER_E_FOLD, STEP, VERSIONS
from ..values import as_numbers

_NO_MAGNITUDE = 99.0
_PIXEL_SCALE = 0.2  # arcseconds
_MOST_ROTATION = 0.1  # Radians of the spin-2 angle; the selection's response is then within 0.5%.


def _magnitudes(flux: np.ndarray, error: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return a magnitude, its error, and the two responses of each."""
    detected = flux > 0
    flux = np.where(detected, flux, 1.0)
    growth, magnitude_error = np.where(detected, response / flux, 0.0), MAGNITUDES_PER_E_FOLD * error / flux
    return (
        np.where(detected, magnitude_of(flux), _NO_MAGNITUDE),
        np.where(detected, magnitude_error, _NO_MAGNITUDE),
        -MAGNITUDES_PER_E_FOLD * growth,
        np.where(detected, -magnitude_error * growth, 0.0),
    )


def _on_the_sky(columns: Columns) -> Columns:
    """Rotate the ellipticities, and every response to shear, to x west and y north."""
    rotation = sky_rotation(columns)

    def rotated(pairs: list[tuple[str, str]], source: Columns) -> Columns:
        changed: dict[str, np.ndarray] = {}
        for pair in pairs:
            changed |= zip(
                pair, np.einsum("ijn,jn->in", rotation, [source[name] for name in pair]), strict=True
            )
        return source.replace(changed)

    shapes = [("fpfs_e1", "fpfs_e2"), *((f"fpfs_de1_dg{n}", f"fpfs_de2_dg{n}") for n in (1, 2))]
    responses = [(name, name[:-1] + "2") for name in columns.names if name.endswith("_dg1")]
    return rotated(responses, rotated(shapes, columns))


def _stored_versions(columns: Columns, name: str) -> dict[str, np.ndarray]:
    if not all(f"{name}_{suffix}" in columns for suffix in VERSIONS):
        raise ValueError(f"photo_z = {name!r} must name a column from add_photo_z.")
    if np.any(np.abs(sky_rotation(columns) - np.eye(2)[..., None]) > _MOST_ROTATION):
        raise ValueError(
            f"The versions of {name!r} were sheared along the pixels' axes, which are not the sky's here. "
            "Give the function as photo_z instead."
        )
    return {"zmode": columns[name], **{f"zmode_{end}": columns[f"{name}_{end}"] for end in VERSIONS}}


def _psf_moments(columns: Columns) -> dict[str, np.ndarray]:
    """Return the combined PSF's moments under each band's name, in Rubin's pixels and the sky frame."""
    # The first schema has only unweighted moments.
    start = "psf_weighted" if "psf_weighted_size" in columns else "psf"
    e1, e2 = np.einsum("ijn,jn->in", sky_rotation(columns), [columns[f"{start}_e{n}"] for n in (1, 2)])
    area = (columns[f"{start}_size"] / _PIXEL_SCALE) ** 2
    moments = {
        "xx": area * (1 + e1),
        "yy": area * (1 - e1),
        "xy": area * e2,
        "flag": ~(area * (1 - np.hypot(e1, e2)) > 0),
    }
    return {
        f"lsst_{band}_ext_shapeHSM_HsmPsfMoments_{name}": values
        for band in columns.bands
        for name, values in moments.items()
    }


def _export(given: Columns, photo_z: Estimator | str | None) -> dict[str, np.ndarray]:
    columns = _on_the_sky(given)
    out = {name: columns[name] for name in ("objectId", "ra", "dec", "mask_value")}
    out |= {"n_mask_base": columns["mask_value"] / 1000} | _psf_moments(given)

    def responses(name: str) -> np.ndarray:
        return np.array([columns[f"{name}_dg{n}"] for n in (1, 2)])

    def put(name: str, value: np.ndarray, response_name: str, response: np.ndarray) -> None:
        out.update({name: value, f"{response_name}_dg1": response[0], f"{response_name}_dg2": response[1]})

    scalars = [("", "wsel"), *(("fpfs_", name) for name in ("e1", "e2", "m00", "m20", "snr"))]
    for prefix, name in scalars + [(f"{band}_", "flux") for band in columns.bands]:
        put(prefix + name, columns[prefix + name], f"{prefix}d{name}", responses(f"{prefix}d{name}"))
    e1, e2 = out["fpfs_e1"], out["fpfs_e2"]
    put("esq", e1**2 + e2**2, "desq", 2 * (e1 * responses("fpfs_de1") + e2 * responses("fpfs_de2")))

    for band in columns.bands:
        flux, error, response = out[f"{band}_flux"], columns[f"{band}_flux_err"], responses(f"{band}_dflux")
        out |= {f"{band}_flux_err": error, f"{band}_flux_flag": columns[f"{band}_flux_flag"]}
        magnitude, out[f"{band}_mag_err"], change, _ = _magnitudes(flux, error, response)
        put(f"{band}_mag", magnitude, f"{band}_dmag", change)

        precision = np.divide(1, error, out=np.zeros(len(error)), where=error > 0)
        significance = np.nan_to_num(flux * precision), np.nan_to_num(response * precision)
        put(f"lsst_{band}_s2n_fpfs1", significance[0], f"lsst_{band}_ds2n_fpfs1", significance[1])

        # In the first schema the smoothing kernel was itself a fixed aperture.
        kind = "apflux" if f"{band}_apflux" in columns else "flux"
        magnitude, magnitude_error, change, error_change = _magnitudes(
            columns[f"{band}_{kind}"], columns[f"{band}_{kind}_err"], responses(f"{band}_d{kind}")
        )
        put(f"lsst_{band}_mag_gauss2", magnitude, f"lsst_{band}_dmag_gauss2", change)
        put(f"lsst_{band}_mag_gauss2_err", magnitude_error, f"lsst_{band}_dmag_gauss2_err", error_change)

    if isinstance(photo_z, str):
        out |= _stored_versions(given, photo_z)
    elif photo_z is not None:
        out |= estimate_versions(columns, photo_z, "zmode")
    if "zmode" in out:
        out["zmode_0"] = out.pop("zmode")
    return {name: values[columns["is_primary"]] for name, values in out.items()}


def to_txpipe(
    catalog: TableLike,
    *,
    photo_z: Estimator | str | None = None,
    ebv: ArrayLike | None = None,
    extinction: Mapping[str, float] = EXTINCTION,
    psf_stars: TableLike | None = None,
    correct_psf: bool = True,
) -> Table:
    """Export the primary sources, with ellipticities and all responses rotated to the sky frame.

    Parameters
    ----------
    catalog
        As for `mean_shear`.
    photo_z
        An estimator as for `add_photo_z`, which sees one table at a time, or the name of a column from it.
        This gives the columns ``zmode_{0,1p,1m,2p,2m}``, without which TXPipe refuses the table.
    ebv, extinction
        As for `add_photo_z`; the dust is taken out of the exported fluxes and magnitudes too.
    psf_stars, correct_psf
        As for `mean_shear`. Every exported value and response is corrected, so TXPipe's own cuts are too.

    Returns
    -------
    table : `astropy.table.Table`
        What TXPipe's AnaCal reader takes. Also ``objectId``, and for each band the flux columns,
        ``{band}_mag``, ``{band}_mag_err`` and ``{band}_dmag_dg{1,2}``. Where a flux is absent or not
        positive, the magnitude and its error are 99, with no response. ``meta`` has TXPipe's settings, and
        the uncertainty of the PSF correction as ``PSF_MERR`` and ``PSF_CERR``.
    """
    calibration, parts, totals, start = Calibration(catalog, psf_stars, correct_psf), [], Totals(), 0
    reddening = None if ebv is None else as_numbers(ebv, "ebv", "mag")
    if reddening is not None and reddening.shape not in ((), (count := len(calibration.columns["wsel"]),)):
        raise ValueError(f"ebv must be one finite number, or {count} of them.")
    for part in calibration.columns.split():
        totals += calibration.sample(part, None, "sky").totals
        stop = start + len(part["wsel"])
        dust = reddening[start:stop] if reddening is not None and reddening.ndim else reddening
        parts.append(_export(dereddened(calibration.corrected_columns(part), dust, extinction), photo_z))
        start = stop
    settings = {"FLIP_G2": False, "DELTA_G": STEP, "BANDS": ",".join(calibration.columns.bands)}
    if totals.count:
        notes = totals.psf_notes()
        settings |= {
            "PSF_CORR": notes["psf_corrected"],
            "PSF_MERR": notes["psf_m_error"],
            "PSF_CERR": notes["psf_c_error"],
        }
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return Table(
        {name: np.concatenate([part.pop(name) for part in parts]) for name in names},
        meta=settings,
        copy=False,
    )
