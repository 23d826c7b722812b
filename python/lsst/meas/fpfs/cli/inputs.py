"""The files that ``fpfs-shear measure`` is given, as patches of coadds."""

from __future__ import annotations

__all__ = ["Inputs", "are_coadds", "open_coadds", "open_images"]

import contextlib
import dataclasses
import functools
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
from lsst.images.cells import CellCoadd

from ..patch.ids import LSST_CELLS
from ..readers.fits_file import check_fits
from ..readers.fits_image import read_plain_image
from ..readers.plain_tract import PlainTract, check_same_pixels, choose_cell_size
from ..readers.stored_coadd import identify_coadd, read_coadd
from ..tasks.config import FpfsShearConfig


@dataclasses.dataclass(frozen=True)
class Inputs:
    patches: dict[tuple[int, int], Callable[[], dict[str, CellCoadd]]]
    """By tract and patch, a function that returns the coadd of each band."""
    skymap_size: tuple[int, int, int] = LSST_CELLS
    has_sky: bool = True
    publish: Callable[[pa.Table], pa.Table] = lambda table: table


def _check_band(path: Path, band: str | None, config: FpfsShearConfig) -> str:
    if band is None or band not in config.all_bands:
        raise ValueError(f"{path} is in band {band!r}; add it with -c bands=... or -c flux_only_bands=...")
    return band


def are_coadds(paths: list[Path]) -> bool:
    """Tell whether any file is meant as a cell coadd, even a damaged one, and not as a plain image."""
    return any(map(_is_coadd, paths))


def _is_coadd(path: Path) -> bool:
    with contextlib.suppress(ValueError):
        identify_coadd(path)
        return True
    with contextlib.suppress(OSError), path.open("rb") as file:
        return re.search(rb"DATAMODL= '[^']*cell_coadd", file.read(28_800)) is not None
    return False


def open_coadds(paths: list[Path], config: FpfsShearConfig, cores: int) -> Inputs:
    """Group cell coadds by patch, without reading their pixels."""
    patches: dict[tuple[int, int], dict[str, Path]] = defaultdict(dict)
    for path in paths:
        tract, patch, band = identify_coadd(path)
        band = _check_band(path, band, config)
        if twin := patches[tract, patch].get(band):
            raise ValueError(f"{twin} and {path} are both band {band} of patch {tract}/{patch}.")
        patches[tract, patch][band] = path

    def load(files: dict[str, Path]) -> dict[str, CellCoadd]:
        for path in files.values():
            check_fits(path)
        return {band: read_coadd(path, cores, fast=config.fast_reader) for band, path in files.items()}

    return Inputs({place: functools.partial(load, files) for place, files in patches.items()})


def _check_order(paths: list[Path], bands: list[str]) -> None:
    """Catch files whose names give another of the bands, as happens when a shell sorts g, r, i."""
    for path, band in zip(paths, bands, strict=True):
        named = set(re.split(r"[-_.]", path.name)) & set(bands)
        if named and band not in named:
            raise ValueError(f"{path} is given as band {band}, but named as {min(named)}; check the order.")


def open_images(
    paths: list[Path],
    psfs: list[Path],
    bands: list[str],
    pixel_scale: float | None,
    zero_points: list[float],
    good_mask_value: int | None,
    config: FpfsShearConfig,
) -> Inputs:
    """Read plain images. Unless the config's bands were chosen, they become the images' own if need be."""
    bands = [name for names in bands for name in names.split(",")]
    zero_points = zero_points * len(paths) if len(zero_points) == 1 else zero_points
    for option, values in (("--psf", psfs), ("--band", bands), ("--zero-point", zero_points)):
        if len(values) not in (0, len(paths)):
            raise ValueError(f"{option} needs a value for each of the {len(paths)} images, in their order.")
    images = [
        read_plain_image(
            path,
            psfs[number] if psfs else None,
            band=bands[number] if bands else None,
            pixel_scale=pixel_scale,
            zero_point=zero_points[number] if zero_points else None,
            good_mask_value=good_mask_value,
        )
        for number, path in enumerate(paths)
    ]
    check_same_pixels(images)
    names = [image.band for image in images]
    if list(config.bands) == list(FpfsShearConfig.bands.default) and not set(names) <= set(config.all_bands):
        config.bands = [name for name in names if name not in config.flux_only_bands]
    for files in filter(None, (paths, psfs)):
        _check_order(files, names)
    for image in images:
        _check_band(image.path, image.band, config)
    for number, image in enumerate(images):
        if image.psf is None:
            from ..readers.psf_fit import fit_psf  # It needs an extra.

            images[number] = fit_psf(image, choose_cell_size(image.image.shape))
        print(images[number].description)
    tract = PlainTract(images)
    patches = {(0, patch.id): functools.partial(tract.coadds, patch) for patch in tract.patches}
    return Inputs(dict(patches), tract.skymap_size, tract.has_sky, tract.publish)
