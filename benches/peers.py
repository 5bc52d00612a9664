"""The other tools, on twinart's geometries."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path

import astra
import h5py
import kaczmarz
import numpy as np
import svmbir
from skimage.transform import iradon_sart

import twinart as ta

Work = Callable[[], object]


def astra_passes(geometry: ta.Geometry, b: np.ndarray) -> dict[str, Work]:
    """One pass over all the rays by each CPU algorithm, set up beforehand, and with each fast projector."""
    volume, angles = astra.create_vol_geom(geometry.size, geometry.size), np.array(geometry.angles)
    common = (geometry.detector_spacing, geometry.detectors, angles)
    if isinstance(geometry, ta.FanBeam):
        distances = (geometry.source_origin, geometry.source_detector - geometry.source_origin)
        rays, kinds = astra.create_proj_geom("fanflat", *common, *distances), ["line_fanflat"]
    else:
        rays, kinds = astra.create_proj_geom("parallel", *common), ["line", "linear"]
    passes = {}
    for kind in kinds:
        for name, steps in (("ART", b.size), ("SART", len(b)), ("SIRT", 1)):
            settings = astra.astra_dict(name)
            settings["ProjectorId"] = astra.create_projector(kind, rays, volume)
            settings["ProjectionDataId"] = astra.data2d.create("-sino", rays, b)
            settings["ReconstructionDataId"] = astra.data2d.create("-vol", volume)
            algorithm = astra.algorithm.create(settings)
            astra.algorithm.run(algorithm, 1)  # SIRT works out its weights in its first step.
            passes[f"ASTRA {name} ({kind})"] = lambda algorithm=algorithm, steps=steps: astra.algorithm.run(
                algorithm, steps
            )
    return passes


def skimage_pass(geometry: ta.Geometry, b: np.ndarray) -> Work:
    """Its image is as wide as its detector, so it gets the middle detectors: less work than the others have."""
    margin = (geometry.detectors - geometry.size) // 2
    middle = np.ascontiguousarray(b[:, margin : margin + geometry.size].T)
    return lambda: iradon_sart(middle, np.degrees(geometry.angles))


def kaczmarz_algorithms_pass(A: object, b: np.ndarray) -> Work:
    live = A.multiply(A).sum(axis=1) > 0
    return lambda: kaczmarz.Cyclic.solve(A[live], b.ravel()[live], maxiter=live.sum(), tol=None)


def algotom_preparation(path: Path) -> Work:
    """Its flat-field correction, its zinger removal, and its quickest ring filter."""
    from algotom.prep import correction, removal

    def work() -> np.ndarray:
        with h5py.File(path) as file:
            counts, flats, darks = (file["exchange"][name][:, 0] for name in ("data", "data_white", "data_dark"))
        divided = correction.flat_field_correction(counts, flats.mean(axis=0), darks.mean(axis=0))
        return -np.log(removal.remove_stripe_based_normalization(removal.remove_zinger(divided, 0.08)))

    return work


def algotom_images(geometry: ta.Geometry, b: np.ndarray) -> dict[str, Work]:
    """Its two direct methods on one thread, with the middle detectors."""
    import numba
    from algotom.rec import reconstruction

    numba.set_num_threads(1)
    margin = (geometry.detectors - geometry.size) // 2
    middle, center = np.ascontiguousarray(b[:, margin : margin + geometry.size]), geometry.center - margin
    common = {"angles": np.array(geometry.angles), "apply_log": False, "filter_name": None}
    return {
        "Algotom FBP": lambda: reconstruction.fbp_reconstruction(middle, center, gpu=False, ncore=1, **common),
        "Algotom DFI": lambda: reconstruction.dfi_reconstruction(middle, center, ncore=1, **common),
    }


def svmbir_image(geometry: ta.Geometry, b: np.ndarray, cache: tempfile.TemporaryDirectory[str]) -> np.ndarray:
    """svmbir at its defaults, but for the grid: the whole square, as the phantoms fill it."""
    options = {"delta_channel": geometry.detector_spacing, "delta_pixel": geometry.pixel_size}
    options |= {"num_rows": geometry.size, "num_cols": geometry.size, "roi_radius": geometry.size * geometry.pixel_size}
    if isinstance(geometry, ta.FanBeam):
        options |= {"geometry": "fan-flat", "dist_source_detector": geometry.source_detector}
        options["magnification"] = geometry.source_detector / geometry.source_origin
    angles = (np.pi if isinstance(geometry, ta.FanBeam) else 0) - np.array(geometry.angles) - np.pi / 2
    return svmbir.recon(b[:, None], angles, verbose=0, svmbir_lib_path=cache.name, **options)[0]
