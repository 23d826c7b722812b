"""What the PSF's correction leaves, from twins with an exact model: psf_pairs.py CASE FOLDER BATCHES.

CASE is survey or survey_deep. FOLDER keeps the measured scenes, so that the correction can be done again.
"""

import logging
import pickle
import sys
from pathlib import Path

import numpy as np
from common import write_table
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from lsst.meas.fpfs.analysis.columns import Columns
from lsst.meas.fpfs.validation.batch import measure_scene, sum_batch
from lsst.meas.fpfs.validation.cases import CASES
from lsst.meas.fpfs.validation.results import summarize
from lsst.meas.fpfs.validation.selections import with_true_redshift

SAME_SOURCE = 3.0  # Pixels.
JUMP = 0.1  # In wsel; a weight that changes smoothly is near zero before its source is lost.
QUANTITIES = (("m", "m [10⁻³]", 1e-3, 1), ("c1", "c₁ [10⁻⁵]", 1e-5, 0), ("c2", "c₂ [10⁻⁵]", 1e-5, 0))


def with_tables(scene, change):
    """Replace the catalog and the cells of each image of a scene."""
    images = (entry.measured for entry in scene.entries)
    changed = [
        one._replace(**dict(zip(("rows", "cells"), change(one.rows, one.cells), strict=True)))
        for one in images
    ]
    return scene._replace(
        entries=[e._replace(measured=m) for e, m in zip(scene.entries, changed, strict=True)]
    )


def to_arrow(rows, cells):
    return rows.to_arrow().append_column("redshift", [rows["redshift"]]), cells.to_arrow()


def from_arrow(rows, cells):
    return with_true_redshift(Columns(rows), rows["redshift"].to_numpy()), Columns(cells)


def load_scene(folder, name, number):
    path, case = folder / name / f"{number:05d}.pkl", CASES[name]
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(
            pickle.dumps(with_tables(measure_scene(case, *divmod(number, case.scenes)), to_arrow))
        )
    return with_tables(pickle.loads(path.read_bytes()), from_arrow)


def match(twins):
    """Give a source one redshift in all images, and drop it from all if a mask takes it from only one twin.

    Returns the twins, and the share of the weight that is dropped.
    """
    catalogs = [entry.measured.rows for twin in twins for entry in twin.entries]
    tree = KDTree(np.concatenate([np.c_[rows["x_centroid"], rows["y_centroid"]] for rows in catalogs]))
    count, labels = connected_components(
        tree.sparse_distance_matrix(tree, SAME_SOURCE, output_type="coo_matrix") != 0
    )
    redshift = np.concatenate([rows["redshift"] for rows in catalogs])[
        np.unique(labels, return_index=True)[1]
    ]
    labels = np.split(labels, np.cumsum([len(rows["x"]) for rows in catalogs])[:-1])
    weights = [np.bincount(own, rows["wsel"], count) for own, rows in zip(labels, catalogs, strict=True)]
    weights = np.reshape(weights, (2, -1, count))
    lost = ((weights.min(axis=0) == 0) & (weights.max(axis=0) > JUMP)).any(axis=0)
    if lost.mean() > 0.2:
        raise ValueError("These twins have different galaxies; the folder mixes two galaxy catalogs.")
    matched = (
        rows.replace({"redshift": redshift[own], "is_primary": rows["is_primary"] & ~lost[own]})
        for own, rows in zip(labels, catalogs, strict=True)
    )
    twins = [with_tables(twin, lambda _, cells: (next(matched), cells)) for twin in twins]
    return twins, weights[..., lost].sum() / weights.sum()


def main(case, folder, count):
    names, dropped = (case, f"{case}_exact"), []
    batches, size = {name: {} for name in names}, CASES[case].scenes
    for index in range(count):
        numbers = range(index * size, (index + 1) * size)
        pairs, shares = zip(
            *(match([load_scene(folder, name, n) for name in names]) for n in numbers), strict=True
        )
        dropped += shares
        for name, scenes in zip(names, zip(*pairs, strict=True), strict=True):
            batches[name][index] = sum_batch(CASES[name], scenes)

    def differences(indices):
        results = summarize(
            CASES, {name: {index: batches[name][index] for index in indices} for name in names}
        )
        return results[[" - " in label for label in results["case"]]]

    # A tract's patches share the errors of its stars, so the errors come from the scatter between tracts too.
    whole, tracts = differences(range(count)), [differences([index]) for index in range(count)]
    labels = [label.partition(": ")[2] or "all" for label in whole["case"]]
    left, coverage = {"Sample": labels}, {"Sample": labels}
    for name, title, unit, digits in QUANTITIES:
        each = np.array([tract[name] for tract in tracts]) / unit
        values, errors = (
            whole[name] / unit,
            np.maximum(whole[f"{name}_err"] / unit, each.std(axis=0, ddof=1) / count**0.5),
        )
        left[f"{title}, corrected"] = [f"{value:+.{digits}f}" for value in whole[f"{name}_forecast"] / unit]
        left[f"{title}, left"] = [
            f"{v:+.{digits}f} ± {e:.{digits}f}" for v, e in zip(values, errors, strict=True)
        ]
        coverage[f"{title}, rms left"] = [f"{value:.{digits}f}" for value in np.mean(each**2, axis=0) ** 0.5]
        coverage[f"{title}, stated"] = [f"{value:.{digits}f}" for value in whole[f"{name}_quoted"] / unit]
    for name, columns in (("left", left), ("coverage", coverage)):
        write_table(f"{case}_psf_{name}", columns, zip(*columns.values(), strict=True))

    nulls = [summarize(CASES, {names[1]: {index: batch}})[0] for index, batch in batches[names[1]].items()]
    line = [f"{count} batches"]
    for name, _, unit, digits in QUANTITIES:
        added = -np.array([null[f"{name}_forecast"] for null in nulls]) / unit
        line.append(f"{added.mean():+.{digits + 1}f} ± {added.std(ddof=1) / count**0.5:.{digits + 1}f}")
    write_table(
        f"{case}_psf_null", ["Exact model", *(f"Added to {title}" for _, title, *_ in QUANTITIES)], [line]
    )
    print(f"{np.mean(dropped):.2%} of the weight was dropped from both twins.")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
