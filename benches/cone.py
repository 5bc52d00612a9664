"""The cone beam beside RTK, and on the walnut: `make bench-cone`. Rewrites tables in the docs."""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from common import DATA, DOCS, Row, in_new_process, publish, race, ratio, seconds
from matplotlib.figure import Figure

import twinart as ta

SIZE, ROUNDS = 256, 3


def cone(size: int, views: int) -> tuple[ta.ConeBeam, np.ndarray]:
    """A half-angle of 10°, and the scan of a ball."""
    origin = size / 2 / np.tan(np.radians(10))
    geometry = ta.ConeBeam(np.arange(views) * 2 * np.pi / views, size, size, origin, 2 * origin, detector_spacing=2)
    offsets = np.linspace(-1.25, 1.25, size, dtype=np.float32) ** 2
    return geometry, np.repeat(np.sqrt(np.maximum(0, 1 - offsets - offsets[:, None]))[None], views, axis=0)


def sweep(geometry: ta.ConeBeam, b: np.ndarray, threads: int = 1) -> float:
    """Seconds for each voxel and view, without the set-up."""
    clock = []
    ta.kaczmarz(geometry, b, 2, bounds=(0, None), threads=threads, callback=lambda _: clock.append(time.perf_counter()))
    return (clock[1] - clock[0]) / (len(b) * geometry.shape[1])


def fdk(geometry: ta.ConeBeam, b: np.ndarray, threads: int = 1) -> float:
    return seconds(lambda: ta.reconstruct(b, geometry, "fbp", pad=False, threads=threads)) / (
        len(b) * geometry.shape[1]
    )


def rtk(name: str, geometry: ta.ConeBeam, b: np.ndarray) -> Callable[[], float]:
    """Its filters are made, and so its modules loaded, before the clock starts."""
    import itk

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(1)
    image, corner, path = itk.Image[itk.F, 3], (1 - geometry.size) / 2, itk.RTK.ThreeDCircularProjectionGeometry.New()
    for angle in np.degrees(geometry.angles):
        path.AddProjection(geometry.source_origin, geometry.source_detector, angle)

    def timer() -> float:
        views, volume = itk.image_from_array(b), itk.image_from_array(np.zeros(geometry.image_shape, np.float32))
        views.SetSpacing([2, 2, 1])
        views.SetOrigin([2 * corner, 2 * corner, 0])
        volume.SetOrigin([corner] * 3)
        if name == "SART":
            method = itk.RTK.SARTConeBeamReconstructionFilter[image, image].New()
            method.SetNumberOfIterations(1)
        else:
            method = itk.RTK.FDKConeBeamReconstructionFilter[image].New()
        method.SetInput(0, volume)
        method.SetInput(1, views)
        method.SetGeometry(path)
        return seconds(method.Update) / (len(b) * geometry.shape[1])

    return timer


def speeds() -> Iterator[Row]:
    # The peer's time for a view does not depend on their number, so it gets fewer.
    dense, sparse, large = cone(SIZE, 240), cone(SIZE, 30), cone(2 * SIZE, 30)
    timers = {
        "sweep": lambda: sweep(*dense),
        "two": lambda: sweep(*dense, 2),
        "SART": rtk("SART", *cone(SIZE, 8)),
        "sparse": lambda: sweep(*sparse),
        "large": lambda: sweep(*large),
        "fdk": lambda: fdk(*dense),
        "FDK": rtk("FDK", *sparse),
        "fdk two": lambda: fdk(*dense, 2),
    }
    times = race(ROUNDS, timers)
    for case, name in (("a sweep", "sweep"), ("RTK's SART pass", "SART"), ("FDK", "fdk"), ("RTK's FDK", "FDK")):
        yield f"{case}, in billions of voxels and views a second", f"{1e-9 / np.median(times[name]):.3g}"
    for case, top, bottom in (
        ("a sweep against RTK's SART pass", "SART", "sweep"),
        ("the same with 30 views, a step for each", "SART", "sparse"),
        ("FDK against RTK's", "FDK", "fdk"),
        ("a sweep on 2 threads", "sweep", "two"),
        ("FDK on 2 threads", "fdk", "fdk two"),
        ("time for a voxel and view at 512³ against 256³, 30 views", "large", "sparse"),
    ):
        yield ratio(case, times[top], times[bottom])


def walnut_error(volume: np.ndarray) -> float:
    inside = np.hypot(*(np.indices((128, 128)) - 63.5)) <= 56
    reference = np.load(DATA / "reference/walnut128_fdk.npz")["volume"][14:114, inside].astype(np.float64)
    return float(np.linalg.norm(volume[14:114, inside] - reference) / np.linalg.norm(reference))


def walnut() -> Iterator[Row]:
    path = DATA / "scans/walnut.npz"
    scan = ta.load(path, beam="cone", binning=2)
    yield "error of fbp, 241 views", f"{walnut_error(ta.reconstruct(scan, method='fbp').x):.3f}"
    for method in ("fbp", "mutual-step", "auto"):
        result = ta.reconstruct(scan.select(slice(0, 240, 8)), method=method)
        yield f"error of {method}, 30 views", f"{walnut_error(result.x):.3f}"
    with tempfile.TemporaryDirectory() as folder:
        volumes = []
        for case, more in (("whole", []), ("with --memory 500M", ["--memory", "500M"])):
            output = Path(folder) / f"{len(more)}.npy"
            wall, peak = in_new_process("-m", "twinart", "reconstruct", path, "--beam", "cone", "-o", output, *more)
            yield f"auto at 256³ on every core, {case}", f"{wall:.0f} s, {peak:,.0f} MB"
            volumes.append(np.load(output))
    middle, picture = volumes[0], Figure(figsize=(9, 3))
    cuts = np.hstack([middle[128], middle[:, 128], middle[:, :, 128]])
    picture.add_axes((0, 0, 1, 1), frame_on=False).imshow(cuts, cmap="gray", vmin=0, vmax=np.percentile(cuts, 99.8))
    picture.savefig(DOCS / "images" / "walnut.jpg", dpi=256 / 3, pil_kwargs={"quality": 92})
    apart, sizes = (np.linalg.norm(volume, axis=(1, 2)) for volume in (volumes[1] - volumes[0], volumes[0]))
    yield "those parts against the whole", f"{np.linalg.norm(apart) / np.linalg.norm(sizes):.2%}"
    yield "the worst slice of them, against the largest", f"{apart.max() / sizes.max():.2%}"


if __name__ == "__main__":
    parts = {"speeds": speeds, "walnut": walnut}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name in [only] if only else parts:
        publish("cone speeds" if name == "speeds" else name, ["case", "measured"], list(parts[name]()))
