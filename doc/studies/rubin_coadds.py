"""Shear from coadds that Rubin's own tasks made, by us and by Rubin's metadetection.

    .ci/stack python doc/studies/rubin_coadds.py STEP FOLDER COSMOS_FITS [MINUTES]

The steps are build, fpfs, metadetect and tables, in that order. Each saves as it goes, and stops at the
first chance after MINUTES; run it again to go on.
"""

import dataclasses
import functools
import itertools
import logging
import sys
import time
from pathlib import Path

import galsim
import numpy as np
from astropy.table import Table
from common import make_task, with_errors, write_table
from lsst.geom import Box2D
from lsst.skymap import Index2D
from scipy.stats import sem

from lsst.meas.fpfs.analysis.calibration import Calibration
from lsst.meas.fpfs.analysis.psf.final_tables import add_psf_errors
from lsst.meas.fpfs.readers.legacy import from_multiple_cell_coadd

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from rubin_visits import Field, Source, lensed

CELLS, VISITS, NOISE, NOISE_SETS = 10, 6, 6.0, 10
HALF_SIDE = 140.0  # Of the scene, in arcseconds, so that no source leaves the inner cells.
SHEAR = 0.02 / 2**0.5  # In each component.
SCENES = list(itertools.product((1, -1, 0), (0, 90)))
SIGNS = np.array(SCENES)[:, 0]
DRAWS, BATCH = 24, 2
# Metadetection is slow, so the comparison has one draw. Its response is noisy, so it also gets a wider step.
WEAK, STRONG = SCENES[:4], [(5 * sign, rotation) for sign, rotation in SCENES[:4]]
METADETECT_FLAGS = ("gauss_flags", "gauss_obj_flags", "gauss_psf_flags", "gauss_T_flags", "stamp_flags")
SAMPLES = {
    "all": None,
    "faint": lambda rows: 1 / (1 + (rows["fpfs_snr"] / 25) ** 6),
    "bright": lambda rows: 1 - 1 / (1 + (rows["fpfs_snr"] / 25) ** 6),
}


def flux(magnitude):
    return 10 ** (-0.4 * (magnitude - 31.4))


def make_sources(cosmos):
    """Return COSMOS galaxies from i = 20.5 to 26, and stars."""
    rng, table = np.random.default_rng(0), Table.read(cosmos)
    area = (2 * HALF_SIDE / 60) ** 2
    galaxies = table[rng.choice(len(table), round(53 * area), replace=False)]
    faintest = table[table["mag"] > 24.4]
    count = round(53 * area * len(faintest) / len(table) * 10 ** (0.31 * 0.8))
    dimmed = faintest[rng.choice(len(faintest), count, replace=False)]
    dimmed["mag"] += 0.8

    # One scene serves every draw, so a galaxy that the shear moved across a mask's edge would do so in all
    # of them. So none is large enough to be masked, or lies near a star that is.
    bright = [(-90, 70, 16.0), (60, -100, 16.7), (100, 90, 17.4)]
    sources = [Source(x, y, galsim.DeltaFunction(flux=flux(mag)), 256) for x, y, mag in bright]

    def add(profile, stamp):
        x, y = rng.uniform(-HALF_SIDE, HALF_SIDE, 2)
        while any(np.hypot(x - star[0], y - star[1]) < 16 for star in bright):
            x, y = rng.uniform(-HALF_SIDE, HALF_SIDE, 2)
        sources.append(Source(x, y, profile, stamp))

    for magnitude in 22.5 - 4 * rng.random(round(2 * area)) ** 1.3:
        add(galsim.DeltaFunction(flux=flux(magnitude)), 128)
    for galaxy in itertools.chain(galaxies, dimmed):
        radius, index = galaxy["half_light_radius"], np.clip(np.round(2 * galaxy["sersic_n"]) / 2, 0.5, 4)
        if galaxy["mag"] > 20.5 and radius < 1.5:
            profile = galsim.Sersic(index, half_light_radius=radius, flux=flux(float(galaxy["mag"])))
            shape = galsim.Shear(q=max(galaxy["axis_ratio"], 0.1), beta=rng.uniform(0, 180) * galsim.degrees)
            add(profile.shear(shape), 128 if radius > 0.6 or galaxy["mag"] < 22.5 else 64)
    return sources


def save_noise(file, warps):
    np.savez(
        file,
        image=[own.warp.image.array for own in warps],
        noise=[own.noise_warp0.image.array for own in warps],
        hits=[own.warp.mask.array & own.warp.mask.getPlaneBitMask("CR") != 0 for own in warps],
    )


def build(field, folder, cosmos):
    """Coadd each scene without noise, and warp each set of noise."""
    for sign, rotation in SCENES + STRONG:
        if not (file := folder / f"scene_{sign}_{rotation}.npy").exists():
            sources = lensed(make_sources(cosmos), sign * SHEAR, sign * SHEAR, rotation)
            coadd = field.coadd([field.warp(v, v.draw(sources), repair=False) for v in field.visits])
            np.save(file, coadd.stitch(coadd.grid.bbox).image.array)
            yield
    for seed in range(1, NOISE_SETS + 1):
        if not (file := folder / f"noise_{seed}.npz").exists():
            warps = [field.warp(v, v.sky_noise(seed) + v.cosmic_rays(seed), seed) for v in field.visits]
            if seed == 1:
                field.put(field.coadd(warps), "noise")
            save_noise(file, warps)
            yield


class Draws:
    """Noisy coadds, as each scene's coadd plus the weighted mean of noise warps.

    Each visit's noise is moved by its own random offset, so one set of warps gives many draws.
    """

    def __init__(self, field, folder):
        self.field, self.folder = field, folder
        self.template = field.get("noise")
        self.scenes = {key: np.load(folder / "scene_{}_{}.npy".format(*key)) for key in SCENES + STRONG}
        inputs = self.template.cells.arbitrary.inputs
        weights = np.array([inputs[key].weight for key in sorted(inputs, key=lambda key: key.visit)])
        self.weights = (weights / weights.sum()).astype(np.float32)
        self.arrays = from_multiple_cell_coadd(self.template, field.tract)
        np.testing.assert_allclose(self.noise(1, None)[0], self.arrays.image, atol=1e-3)

    @functools.lru_cache(1)  # noqa: B019
    def _load(self, name):
        return dict(np.load(self.folder / f"noise_{name}.npz"))

    def noise(self, name, number):
        """Return the image's noise, Rubin's realization, and where any visit had a cosmic ray."""
        planes, side = self._load(name), len(self.arrays.image)
        offsets = np.zeros((VISITS, 2), int)
        if number is not None:
            offsets = np.random.default_rng([name, number]).integers(side, size=(VISITS, 2))
        image, noise, hits = (
            [np.roll(plane, offset, (0, 1)) for plane, offset in zip(planes[key], offsets, strict=True)]
            for key in ("image", "noise", "hits")
        )
        return np.tensordot(self.weights, image, 1), np.tensordot(self.weights, noise, 1), np.any(hits, 0)

    def coadd(self, scene, sign, image, noise, hits):
        mask = hits[..., None] * (self.arrays.mask_bits["CR"] | self.arrays.mask_bits["INTRP"])
        return dataclasses.replace(
            self.arrays, image=self.scenes[scene] + sign * image, noise=sign * noise, mask=mask
        )


def shear_sums(catalog, select=None):
    """Return the sums of w e1, w e2, w R11, w R22, (w e)^2, w R12 and w R21, with any PSF correction."""
    _, ellipticity, response, _ = Calibration(catalog).whole_sample(select, "pixel")
    (r11, r12), (r21, r22) = np.sum(response, axis=-1)
    return [*ellipticity.sum(axis=1), r11, r22, np.sum(ellipticity**2) / 2, r12, r21]


def measure_draw(draws, task, name, number):
    """Return sums by the noise's sign, scene and sample; and the CPU time of one measurement."""
    planes, sums, seconds = draws.noise(name, number), [], 0
    for sign, scene in itertools.product((1, -1), SCENES):
        coadd = draws.coadd(scene, sign, *planes)
        start = time.process_time()
        results = task.run({"i": coadd})
        seconds += (time.process_time() - start) / 2 / len(SCENES)
        corrected = add_psf_errors(results.catalog, results.psf_stars)
        sums.append([shear_sums(results.catalog), *(shear_sums(corrected, cut) for cut in SAMPLES.values())])
    return np.reshape(sums, (2, len(SCENES), -1, 7)), seconds


def run_fpfs(field, folder, _):
    """Measure draws with survey.yaml's settings, going round the sets of noise."""
    draws = Draws(field, folder)
    logging.getLogger("lsst").setLevel(logging.ERROR)
    for first in range(0, DRAWS, BATCH):
        for name in range(1, NOISE_SETS + 1):
            if not (file := folder / f"fpfs_{name}_{first}.npz").exists():
                task, numbers = make_task("survey"), range(first, first + BATCH)
                sums, seconds = zip(*(measure_draw(draws, task, name, n) for n in numbers), strict=True)
                np.savez(file, sums=sums, seconds=seconds)
                yield


def run_metadetect(field, folder, _):
    """Measure with MetadetectionShearTask, as DRP configures it but in one band."""
    from lsst.drp.tasks.metadetection_shear import MetadetectionShearTask

    draws, config = Draws(field, folder), MetadetectionShearTask.ConfigClass()
    config.photometry_bands, config.metadetect.shear_bands = ["i"], ["i"]
    coadd = draws.template
    logging.getLogger("lsst").setLevel(logging.ERROR)
    inner = [Index2D(x=1 + n % CELLS, y=1 + n // CELLS) for n in range(CELLS**2)]
    image, noise, hits = draws.noise(1, 0)
    for number, scene in enumerate(WEAK + STRONG):
        if (file := folder / f"metadetect_{number}.npz").exists():
            continue
        if scene in STRONG:
            config.metadetect.metacal.types = ["noshear"]
        task = MetadetectionShearTask(config=config)
        for index, cell in coadd.cells.items():
            part = np.s_[150 * index.y : 150 * index.y + 150, 150 * index.x : 150 * index.x + 150]
            cell.outer.image.array[:] = (draws.scenes[scene] + image)[part]
            cell.outer.noise_realizations[0].array[:] = noise[part]
            cell.outer.mask.array[:] = hits[part] * cell.outer.mask.getPlaneBitMask(["CR", "INTRP"])
        found, start = [], time.process_time()
        for index in inner:
            # This weekly's run() gives a cell of lsst_cells_v2 no border, and so loses the sources near its
            # edges. Give it the border that its config names.
            box = coadd.grid.bbox_of(index)
            task.rng = np.random.RandomState(index)
            rows = task.process_cell([coadd.stitch(box.dilatedBy(config.border))], index)
            if len(rows):
                found.append(rows[Box2D(box).contains(rows["col"].astype(float), rows["row"].astype(float))])
        np.savez(file, rows=np.concatenate(found), seconds=time.process_time() - start)
        yield


def mean_m(sums):
    """Return the mean of m1 and m2: the change in the sum of w e, over Simpson's integral of the response.

    One scene's R12 does not vanish, and both components are sheared.
    """
    response = np.where(SIGNS, 1 / 3, 4 / 3) @ sums[:, [2, 3, 5, 6]].sum(axis=1)
    return (SIGNS @ sums[:, :2]).sum() / SHEAR / response - 1


def n_eff(response, variance):
    """Return the four scenes' density per square arcminute, for the paper's shape noise of 0.26."""
    return 0.26**2 * response**2 / variance / (len(WEAK) * (2 * HALF_SIDE / 60) ** 2)


def load_fpfs(folder, name):
    """Return the sums by draw, scene and sample, and the CPU times."""
    files = [np.load(file) for file in sorted(folder.glob(f"fpfs_{name}_[0-9]*.npz"))]
    return np.concatenate([file["sums"] for file in files]).mean(axis=1), [file["seconds"] for file in files]


def metadetect_sums(catalogs, snr, size, weighted):
    """Return each cell's response to the true shear, its response to metadetection's, and its variance."""

    def sums(rows, kind, power=1):
        kept = np.all([rows[name] == 0 for name in METADETECT_FLAGS], axis=0) & (rows["mfrac"] < 0.1)
        kept &= (rows["gauss_s2n"] > snr) & (rows["gauss_T_ratio"] > size) & (rows["gauss_T"] < 20)
        rows = rows[kept & (rows["shear_type"] == kind)]
        weight = 1 / (2 * 0.2**2 + rows["gauss_g_cov_11"] + rows["gauss_g_cov_22"]) if weighted else 1.0
        cells = (rows["cell_y"].astype(int) - 1) * CELLS + rows["cell_x"] - 1
        return np.array([np.bincount(cells, (weight * g) ** power, CELLS**2) for g in rows["gauss_g"].T])

    weak, strong = catalogs[: len(WEAK)], catalogs[len(WEAK) :]
    true = sum(
        sums(rows, "ns").mean(axis=0) / (sign * SHEAR) for rows, (sign, _) in zip(strong, STRONG, strict=True)
    )
    own = sum((sums(rows, f"{k + 1}p") - sums(rows, f"{k + 1}m"))[k] / 0.04 for rows in weak for k in (0, 1))
    return np.column_stack([true, own, sum(sums(rows, "ns", 2).mean(axis=0) for rows in weak)])


def fpfs_sums(draws):
    """Return the same for us, on metadetection's pixels."""
    task, columns = make_task("survey"), np.zeros((3, CELLS**2))
    for scene in WEAK:
        catalog = task.run({"i": draws.coadd(scene, 1, *draws.noise(1, 0))}).catalog
        _, ellipticity, response, _ = Calibration(catalog).whole_sample(None, "pixel")
        cells = (np.array(catalog["cell_y"]) - 1) * CELLS + np.array(catalog["cell_x"]) - 1
        terms = np.trace(response) / 2, np.trace(response) / 2, np.mean(ellipticity**2, axis=0)
        columns += [np.bincount(cells, term, CELLS**2) for term in terms]
    return columns.T


def summarize(sums):
    c1, c2 = sums[:, :2].sum(axis=0) / sums[:, 2:4].sum(axis=0)
    return [1e3 * mean_m(sums), 1e4 * c1, 1e4 * c2]


def compare_with_metadetection(draws, m, m_error, seconds):
    files = [np.load(draws.folder / f"metadetect_{number}.npz") for number in range(len(WEAK + STRONG))]
    found, ours = [file["rows"] for file in files], fpfs_sums(draws)

    # A scene and its opposite put the same sources in each cell, so the cells are what the jackknife drops.
    def figures(sums):
        theirs, own = n_eff(sums[:, 0], sums[:, 2])
        return [theirs, theirs / own, sums[0, 0] / sums[0, 1] - 1]

    trials = itertools.product((5, 7, 10, 12, 15, 20, 25, 30), (0.05, 0.1, 0.2, 0.3, 0.5), (False, True))
    best = max(trials, key=lambda cuts: n_eff(*metadetect_sums(found, *cuts).sum(axis=0)[::2]))
    print(f"Metadetection's best S/N, size ratio and weighting: {best}")
    theirs = 1e3 * np.mean([file["seconds"] for file in files[: len(WEAK)]]) / CELLS**2
    density, error = with_errors(lambda sums: n_eff(*sums[::2]), ours)
    own = f"{density:.1f} ± {error:.1f}", "1", f"{m:+.4f} ± {m_error:.4f}", f"{1e3 * seconds / CELLS**2:.1f}"
    rows = [["FPFS, ``survey.yaml``", *own]]
    for name, cuts in (("usual cuts", (10, 0.5, True)), ("tuned cuts", best)):
        both = np.stack([metadetect_sums(found, *cuts), ours], axis=1)
        values = zip(*with_errors(figures, both), "121", strict=True)
        cells = [f"{value:.{digits}f} ± {error:.{digits}f}" for value, error, digits in values]
        rows.append([f"Metadetection, {name}", *cells, f"{theirs:.0f}"])
    write_table("metadetection", ("Estimator", "n_eff (arcmin⁻²)", "Over ours", "m", "CPU a cell (ms)"), rows)


def make_tables(field, folder, _):
    """Write the manual's tables. Errors are from the scatter of the independent sets of noise."""
    sets, seconds = zip(*(load_fpfs(folder, name) for name in range(1, NOISE_SETS + 1)), strict=True)
    print(f"{sum(map(len, sets))} draws")
    totals = np.array([own.sum(axis=0) for own in sets])  # By set, scene and sample.
    names = ["All, before the stars' correction", "All", "S/N below 25", "S/N above 25"]
    results = [with_errors(summarize, totals[:, :, k]) for k in range(len(names))]
    rows = [
        [name, *(f"{value:+.1f} ± {error:.1f}" for value, error in zip(*result, strict=True))]
        for name, result in zip(names, results, strict=True)
    ]
    write_table("rubin_coadds", ("Sources", "m × 10³", "c₁ × 10⁴", "c₂ × 10⁴"), rows)

    draws = Draws(field, folder)
    planes = (draws.noise(name, None) for name in range(1, NOISE_SETS + 1))
    ratios = [np.mean(image[hits] ** 2) / np.mean(noise[hits] ** 2) for image, noise, hits in planes]
    print(f"Variance at cosmic rays, over the realization's: {np.mean(ratios):.3f} ± {sem(ratios):.3f}")
    m, m_error = (part[0] / 1e3 for part in results[1])
    compare_with_metadetection(draws, m, m_error, np.median(np.concatenate([np.ravel(s) for s in seconds])))
    return ()


if __name__ == "__main__":
    step, folder, cosmos = sys.argv[1], Path(sys.argv[2]), sys.argv[3]
    stop = time.monotonic() + 60 * float(sys.argv[4] if len(sys.argv) > 4 else "inf")
    steps = {"build": build, "fpfs": run_fpfs, "metadetect": run_metadetect, "tables": make_tables}
    for _ in steps[step](Field(folder / "repo", CELLS, VISITS, NOISE), folder, cosmos):
        print(f"{time.process_time():.0f} s of CPU", flush=True)
        if time.monotonic() > stop:
            break
