"""Real Butler repositories and real commands, for the tests of the pipeline."""

import subprocess

import numpy as np
import pytest
from astropy.table import Table
from lsst.daf.butler import Butler, DatasetRef, DatasetType, FileDataset
from lsst.images.formatters import GenericFormatter
from lsst.pipe.base import Pipeline
from lsst.pipe.base.simple_pipeline_executor import SimplePipelineExecutor
from lsst.sphgeom import HtmPixelization, LonLat, UnitVector3d
from scenes import blur, psf_stamp, random_galaxies, spectrum_of, white_noise

from lsst.meas.fpfs.photometry import flux_of
from lsst.meas.fpfs.simulation.coadds import make_coadd
from lsst.meas.fpfs.simulation.repository import COLLECTION, command_environment

ENVIRONMENT = command_environment()
HTM7 = HtmPixelization(7)


def run(*command, cwd=None, **variables):
    """Run a command that must succeed, and return all that it printed; a variable set to None is removed."""
    environment = {name: str(value) for name, value in (ENVIRONMENT | variables).items() if value is not None}
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=environment,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        timeout=600,
        check=False,
    )
    assert done.returncode == 0, done.stdout[-5000:]
    return done.stdout


def small_coadds(tract, patch, bands="ri"):
    """Return coadds of a patch; r has no noise realization."""
    spectrum, coadds = spectrum_of(random_galaxies(patch, 120, 0, tract.side), tract.side), {}
    for band in bands:
        sky, noise = white_noise([patch, ord(band)], 2, tract.side, tract.side)
        image = blur(spectrum, psf_stamp()) + sky
        coadds[band] = make_coadd(tract, patch, band, image, 1.0, None if band == "r" else noise, psf_stamp())
        coadds[band].mask.set("COSMIC_RAY", sky > 3.8)
        coadds[band].mask.set("INEXACT_PSF", sky > 1)
    return coadds


def shard_of(ra, dec):
    return HTM7.index(UnitVector3d(LonLat.fromDegrees(ra, dec)))


def ingest_stars(butler, folder, ra, dec, magnitude):
    """Store stars in shards laid out as The Monster's are, each with a row of NaN too."""
    dataset_type = DatasetType("the_monster_20250219", ["htm7"], "SimpleCatalog", universe=butler.dimensions)
    butler.registry.registerDatasetType(dataset_type)
    shards = np.array([shard_of(*place) for place in zip(ra, dec, strict=True)])
    values = {
        "coord_ra": np.radians(ra),
        "coord_dec": np.radians(dec),
        "phot_g_mean_flux": flux_of(np.array(magnitude)),
    }
    for shard in np.unique(shards).tolist():
        Table({name: np.append(column[shards == shard], np.nan) for name, column in values.items()}).write(
            folder / f"{shard}.fits"
        )
        # The proper formatter needs afw. Any that accepts .fits will do, since it is never asked to read.
        ref = DatasetRef(dataset_type, {"htm7": shard}, run=COLLECTION)
        butler.ingest(FileDataset(folder / f"{shard}.fits", ref, formatter=GenericFormatter), transfer="copy")


def execute(butler, output, labels="fpfsShear", **settings):
    """Run part of the pipeline in this process, and return a Butler for its outputs."""
    pipeline = Pipeline.from_uri(f"eups://meas_fpfs/pipelines/shear.yaml#{labels}")
    for field, value in settings.items():
        pipeline.addConfigOverride("fpfsShear", field, value)
    butler = butler.clone(collections=[output, COLLECTION], run=output)
    executor = SimplePipelineExecutor.from_pipeline(pipeline, butler=butler)
    executor.run(register_dataset_types=True, save_versions=False)
    return butler


def submit(file, root, output, query, folder):
    pytest.importorskip("lsst.ctrl.bps.parsl")
    arguments = ["-b", root, "-i", COLLECTION, "-o", output, "-d", query]
    run("bps", "submit", file, *arguments, cwd=folder, PWD=folder)  # BPS makes its submit folder in PWD.


def read(root, collection, name, tract, **place):
    with Butler.from_config(root, collections=collection) as butler:
        return butler.get(name, skymap=tract.skymap, tract=tract.id, **place)
