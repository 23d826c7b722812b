"""GalSim visits, coadded by Rubin's own tasks with LSSTCam's settings. It needs Rubin's stack.

Nothing here comes from this package's simulator.
"""

import functools
import logging
from typing import NamedTuple

import galsim
import lsst.afw.geom as afw_geom
import lsst.afw.image as afw_image
import lsst.afw.table as afw_table
import lsst.geom as geom
import lsst.meas.algorithms as algorithms
import numpy as np
from lsst.afw.cameraGeom.testUtils import DetectorWrapper
from lsst.afw.detection import Psf
from lsst.cell_coadds import CoaddUnits, CommonComponents, PatchIdentifiers
from lsst.daf.butler import Butler, DatasetType
from lsst.drp.tasks.assemble_cell_coadd import AssembleCellCoaddTask, WarpInputs
from lsst.drp.tasks.make_direct_warp import MakeDirectWarpTask, WarpDetectorInputs
from lsst.meas.base import SingleFrameMeasurementTask
from lsst.meas.extensions.piff.piffPsfDeterminer import PiffPsfDeterminerTask
from lsst.obs.lsst import LsstCam
from lsst.pipe.base import InMemoryDatasetHandle
from lsst.pipe.tasks.coaddBase import makeSkyInfo
from lsst.pipe.tasks.repair import RepairTask
from lsst.skymap.discreteSkyMap import DiscreteSkyMap
from scipy.cluster.hierarchy import fclusterdata

SKYMAP, COADD, SCALE = "one_patch", "deep_coadd_cell_predetection", 0.2
DETECTOR = 94
# FWHM in arcseconds, the PSF's g1 and g2, the camera's rotation in degrees, and the relative noise.
CONDITIONS = [
    (1.15, 0.02, 0.03, 11, 1.0),
    (0.95, -0.01, 0.02, 68, 0.9),
    (1.35, 0.03, 0.01, 124, 1.1),
    (1.05, 0.01, -0.01, 173, 1.0),
    (1.25, 0.00, 0.03, 260, 1.2),
    (1.20, 0.03, 0.00, 305, 0.9),
]
# Hits in a million pixels of one visit; six visits then flag about 0.5% of the coadd, as in DP2.
COSMIC_RAYS = 60
LINKING_LENGTH = 4.5  # In arcseconds: six widths of the smoothing kernel.


class Source(NamedTuple):
    """Its place is in arcseconds from the patch's centre, along the tract's axes."""

    x: float
    y: float
    profile: galsim.GSObject
    """In nJy; a star's is a delta function."""
    stamp: int = 64


def lensed(sources, g1, g2, rotation=0):
    """Rotate a scene about its centre, by degrees, and then shear each group of neighbours about its own.

    So blends are sheared whole, and yet each source lies on nearly the same noise whatever the shear.
    """
    angle, shear = np.radians(rotation), galsim.Shear(g1=g1, g2=g2).getMatrix()
    rotate = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    places = np.array([source[:2] for source in sources]) @ rotate.T
    groups = fclusterdata(places, LINKING_LENGTH, "distance")
    centres = np.array([places[groups == group].mean(axis=0) for group in groups])
    return [
        Source(*place, source.profile.transform(*(shear @ rotate).ravel()), source.stamp)
        for source, place in zip(sources, centres + (places - centres) @ shear.T, strict=True)
    ]


class Visit:
    """One detector's image of the whole patch."""

    def __init__(self, field, number, noise):
        self.fwhm, g1, g2, rotation, relative_noise = CONDITIONS[number]
        self.id, self.noise, self.field = 2025060100001 + number, noise * relative_noise, field
        self.psf = galsim.Kolmogorov(fwhm=self.fwhm).shear(g1=g1, g2=g2)
        angle = np.radians(rotation)
        self.side = int(field.patch.getOuterBBox().width * (abs(np.cos(angle)) + abs(np.sin(angle)))) + 80
        dither = np.random.default_rng(number).uniform(-20, 20, 2)
        self.wcs = afw_geom.makeSkyWcs(
            geom.Point2D(*(self.side / 2 + dither)),
            field.tract.getWcs().pixelToSky(field.centre),
            afw_geom.makeCdMatrix(0.2003 * geom.arcseconds, rotation * geom.degrees),
        )
        self._to_tract = afw_geom.makeWcsPairTransform(self.wcs, field.tract.getWcs())

    def draw(self, sources):
        """Return the sources' pixels, with no noise."""
        matrix = SCALE * self._to_tract.getJacobian(self.wcs.getPixelOrigin())
        image, wcs = galsim.ImageF(self.side, self.side, xmin=0, ymin=0), galsim.JacobianWCS(*matrix.ravel())
        for x, y, profile, side in sources:
            at = self._to_tract.applyInverse(self.field.centre + geom.Extent2D(x / SCALE, y / SCALE))
            stamp = galsim.Convolve(profile, self.psf).drawImage(nx=side, ny=side, wcs=wcs, center=tuple(at))
            if (bounds := stamp.bounds & image.bounds).isDefined():
                image[bounds] += stamp[bounds]
        return image.array

    def sky_noise(self, seed):
        return self.noise * np.random.default_rng([seed, self.id]).standard_normal((self.side,) * 2)

    def cosmic_rays(self, seed):
        """Return straight tracks, 1 to 10 pixels long and 30 to 300 times the noise."""
        rng, image = np.random.default_rng([seed, self.id, 1]), np.zeros((self.side,) * 2)
        for _ in range(round(COSMIC_RAYS * image.size / 1e6)):
            step, start = np.exp(2j * np.pi * rng.random()), complex(*rng.uniform(12, self.side - 12, 2))
            track = np.round(start + step * np.arange(rng.integers(1, 11)))
            image[track.imag.astype(int), track.real.astype(int)] = self.noise * 30 * 10 ** rng.random()
        return image

    def exposure(self, pixels):
        exposure = afw_image.ExposureF(self.side, self.side, self.wcs)
        exposure.image.array[:], exposure.variance.array[:] = pixels, self.noise**2
        exposure.setPhotoCalib(afw_image.PhotoCalib(1.0))
        exposure.setFilter(afw_image.FilterLabel(band="i", physical="i_39"))
        exposure.setDetector(DetectorWrapper(id=DETECTOR).detector)
        exposure.info.setApCorrMap(afw_image.ApCorrMap())
        exposure.info.setVisitInfo(afw_image.VisitInfo(exposureTime=30.0))
        return exposure

    @functools.cached_property
    def model(self):
        """The PSF model, which is kept beside the repository."""
        if not (file := self.field.root / f"psf_{self.id}.fits").exists():
            self._fit_piff().writeFits(str(file))
        return Psf.readFits(str(file))

    def _fit_piff(self):
        """Run Rubin's Piff fit, on 36 stars of S/N near 1,000 in an image of their own."""
        places = np.linspace(-0.42, 0.42, 6) * SCALE * self.field.patch.getOuterBBox().width
        star = galsim.DeltaFunction(flux=1e4 * self.noise)
        pixels = self.draw([Source(x, y, star, 96) for x in places for y in places])
        exposure = self.exposure(pixels + self.sky_noise(10**6))
        exposure.setPsf(algorithms.SingleGaussianPsf(25, 25, self.fwhm / SCALE / 2.355))

        schema = afw_table.SourceTable.makeMinimalSchema()
        afw_table.CoordKey.addErrorFields(schema)
        config = algorithms.SourceDetectionConfig()
        config.update(thresholdValue=200, reEstimateBackground=False, doTempLocalBackground=False)
        detection, measurement = algorithms.SourceDetectionTask(schema, config=config), _measurement(schema)
        stars = detection.run(afw_table.SourceTable.make(schema), exposure).sources
        measurement.run(stars, exposure)
        config = algorithms.MakePsfCandidatesTask.ConfigClass(kernelSize=27)
        candidates = algorithms.MakePsfCandidatesTask(config=config).run(stars, exposure).psfCandidates
        config = PiffPsfDeterminerTask.ConfigClass()
        config.update(spatialOrder=0, piffBasisPolynomialSolver="cpp", piffPixelGridFitCenter=False)
        return PiffPsfDeterminerTask(config=config).determinePsf(exposure, candidates)[0]


def _measurement(schema):
    config = SingleFrameMeasurementTask.ConfigClass()
    config.doReplaceWithNoise = False
    return SingleFrameMeasurementTask(schema, config=config)


def _lsstcam_task(task, **settings):
    config = task.ConfigClass()
    LsstCam().applyConfigOverrides(task._DefaultName, config)
    config.update(**settings)
    return task(config=config)


class Field:
    """A patch of cells laid out as in lsst_cells_v2, its visits, and a Butler repository for it.

    ``noise`` is about the standard deviation of the coadd's pixels before warping, in nJy.
    """

    def __init__(self, root, cells, visits, noise):
        config = DiscreteSkyMap.ConfigClass()
        config.update(raList=[150.0], decList=[2.0], radiusList=[cells / 100], pixelScale=SCALE)
        config.update(tractOverlap=0.0, projection="TAN")
        config.tractBuilder.name = "cells"
        config.tractBuilder["cells"].update(
            numCellsPerPatchInner=cells, cellBorder=0, numCellsInPatchBorder=1
        )
        self.root, self.skymap = root, DiscreteSkyMap(config)
        self.tract = self.skymap[0]
        self.patch = self.tract.findPatch(self.tract.getCtrCoord())
        self.centre = self.patch.getInnerBBox().getCenter()
        self.place = {"skymap": SKYMAP, "tract": 0, "patch": self.patch.getSequentialIndex()}
        self.visits = [Visit(self, number, noise * visits**0.5) for number in range(visits)]
        self.butler = Butler.from_config(root, writeable=True) if root.exists() else self._create(root)

    def _create(self, root):
        butler = Butler.from_config(Butler.makeRepo(root), writeable=True)
        LsstCam().register(butler.registry)
        self.skymap.register(SKYMAP, butler)
        camera = {"instrument": "LSSTCam"}
        butler.registry.insertDimensionData("day_obs", camera | {"id": 20250601})
        for visit in self.visits:
            record = {"id": visit.id, "name": str(visit.id), "physical_filter": "i_39", "day_obs": 20250601}
            butler.registry.insertDimensionData("visit", camera | record)
        butler.registry.registerDatasetType(
            DatasetType(COADD, (*self.place, "band"), "MultipleCellCoadd", universe=butler.dimensions)
        )
        return butler

    def warp(self, visit, pixels, realization=None, repair=True):
        """Repair and warp a visit's pixels; ``realization`` is the seed of Rubin's noise realization."""
        exposure = visit.exposure(pixels)
        exposure.setPsf(visit.model)
        if repair:
            RepairTask().run(exposure)  # As calibrateImage does, for cosmic rays.
        task = _lsstcam_task(
            MakeDirectWarpTask,
            numberOfNoiseRealizations=int(realization is not None),
            seedOffset=1000003 * (realization or 0),
            doSelectPreWarp=False,  # It needs a visit summary.
            doWarpMaskedFraction=False,  # It is all zeros with these settings.
            border=0,
        )
        data_id = self.butler.registry.expandDataId(instrument="LSSTCam", visit=visit.id, detector=DETECTOR)
        warps = task.run({DETECTOR: WarpDetectorInputs(exposure, data_id)}, self._sky_info(), None)
        # The warp's own PSF is slow, and serves only the provenance. The cells' come from the Piff model.
        warps.warp.setPsf(algorithms.SingleGaussianPsf(15, 15, visit.fwhm / SCALE / 2.355))
        return warps

    def coadd(self, warps):
        """Return the ``MultipleCellCoadd`` of each visit's warps."""
        count = int(hasattr(warps[0], "noise_warp0"))
        task = _lsstcam_task(
            AssembleCellCoaddTask,
            num_noise_realizations=count,
            do_calculate_weight_from_warp=True,
            do_use_artifact_mask=False,
            require_artifact_mask=False,
        )
        task.log.setLevel(logging.ERROR)
        expand, inputs = self.butler.registry.expandDataId, {}
        for visit, own in zip(self.visits, warps, strict=True):
            data_id = expand(self.place, instrument="LSSTCam", visit=visit.id)
            handle = functools.partial(InMemoryDatasetHandle, dataId=data_id, copy=True)
            inputs[data_id] = WarpInputs(
                warp=handle(own.warp, storageClass="ExposureF"),
                masked_fraction=handle(afw_image.ImageF(own.warp.getBBox()), storageClass="ImageF"),
                noise_warps=[handle(own.noise_warp0, storageClass="MaskedImageF")] if count else [],
            )
        identifiers = PatchIdentifiers.from_data_id(expand(self.place, band="i"))
        task.common = CommonComponents(CoaddUnits.nJy, self.tract.getWcs(), "i", identifiers)
        return task.run(inputs=inputs, skyInfo=self._sky_info()).multipleCellCoadd

    def _sky_info(self):
        return makeSkyInfo(self.skymap, 0, self.place["patch"])

    def put(self, coadd, run):
        self.butler.collections.register(run)
        self.butler.put(coadd, COADD, self.place, band="i", run=run)

    def get(self, run):
        return self.butler.get(COADD, self.place, band="i", collections=run)
