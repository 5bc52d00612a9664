"""What solving a series' frames together gains and costs: `make bench-series`. It also draws them."""

from __future__ import annotations

import resource
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import DATA, DOCS, ROOT, in_new_process, publish
from matplotlib.figure import Figure

import twinart as ta

sys.path.append(str(ROOT / "tests"))
from filming import filmed, frame_by_frame, invaded, turning
from knowing import error, halved

SLICES = {name: np.float32(one) for name, one in np.load(DATA / "reference/slices512.npz").items()}
FRAMES, VIEWS = 12, 24


def draw(rows: dict[str, np.ndarray]) -> None:
    page, shown = Figure(figsize=(8.4, 6.6), layout="constrained"), (2, 5, 6, 10)
    for panels, (name, images) in zip(page.subplots(len(rows), len(shown)), rows.items(), strict=True):
        for axes, frame in zip(panels, shown, strict=True):
            axes.imshow(images[frame], cmap="gray", vmin=0, vmax=np.percentile(rows["together"], 99.9))
            axes.set(xticks=[], yticks=[], frame_on=False)
            axes.set_title(f"frame {frame}, {name}", fontsize=10)
    page.savefig(DOCS / "images" / "series.jpg", dpi=100, pil_kwargs={"quality": 85})


def quality() -> None:
    rows, pore = [], np.hypot(*(np.indices((512, 512)) - np.array([220, 420])[:, None, None])) < 12

    def measure(case: str, sample: object, *, interlaced: bool = True, has_pore: bool = True) -> None:
        geometry = ta.ParallelBeam(turning(FRAMES, VIEWS, interlaced=interlaced), 256)
        b, truth = filmed(geometry, sample, FRAMES)
        together, alone = ta.reconstruct(b, geometry, frames=FRAMES).x, frame_by_frame(b, geometry, FRAMES)
        errors = [np.mean([error(*pair) for pair in zip(x, truth, strict=True)]) for x in (alone, together)]
        found, true = ((x[6] - x[5])[halved(pore * 1.0) == 1].mean() for x in (together, truth))
        step = f"{found / true:.0%}" if has_pore else ""
        rows.append([case, f"{errors[0]:.3f}", f"{errors[1] / errors[0]:.2f}", step])
        print(*rows[-1], flush=True)
        if case == "chest":
            draw({"FBP": frame_by_frame(b, geometry, FRAMES, method="fbp"), "alone": alone, "together": together})

    def filling(body: np.ndarray) -> object:
        level = np.percentile(body[body > body.mean()], 60)
        return lambda time: np.where(pore, level * (time > 0.5), invaded(body, time))

    for name, body in SLICES.items():
        measure(name, filling(body))
    measure("chest, the same angles in each frame", filling(SLICES["chest"]), interlaced=False)
    bodies = [np.rot90(one, k) / one.mean() for k in range(3) for one in SLICES.values()]
    measure("unrelated frames", lambda time: bodies[int(FRAMES * time)], has_pore=False)
    header = ["sample", "error of `auto` on each frame", "together, over that", "the pore's step"]
    publish("series", header, rows)


def processor_time() -> float:
    """Of the commands so far. Other work on the machine disturbs it less than it does the wall time."""
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def cost() -> None:
    rows, body = [], halved(SLICES["head"])
    with tempfile.TemporaryDirectory() as folder:

        def command(frames: int, views: int, size: int, slices: int, *, whole: bool = True) -> tuple[float, float]:
            geometry = ta.ParallelBeam(turning(frames, views), size)
            picture = np.kron(body, np.ones((max(1, size // 128),) * 2, np.float32)) if size > 128 else body
            b = filmed(geometry, lambda time: invaded(picture, time), frames, 0, moments=1)[0] / size
            b = ta.noise.gaussian(b[:, None].repeat(slices, axis=1), 0.01 if views < 100 else 0.04)
            some, path = (
                slice(None) if whole else slice(views * (frames // 2), views * (frames // 2 + 1)),
                Path(folder, "scan.npz"),
            )
            np.savez(path, sinogram=np.float32(b[some]), angles_rad=geometry.angles[some])
            flags = ["--frames", frames] * whole
            flags += ["-o", Path(folder, "x.npy"), "--overwrite", "--threads", 1]
            began, memory = processor_time(), in_new_process("-m", "twinart", "reconstruct", path, *flags)[1]
            return processor_time() - began, memory

        for views, size, slices in ((VIEWS, 128, 8), (480, 256, 8)):
            (seconds, memory), alone = (
                command(FRAMES, views, size, slices),
                command(FRAMES, views, size, slices, whole=False)[0],
            )
            case = f"{views} views a frame, {slices} slices of {size}²"
            rows.append([case, "a frame's time over that of one alone", f"{seconds / FRAMES / alone:.2f}×"])
        memory, longer = (command(frames, VIEWS, 128, 1)[1] for frames in (FRAMES, 10 * FRAMES))
        rows.append(
            [
                f"{VIEWS} views a frame, one slice of 128²",
                "memory for 120 frames over that for 12",
                f"{longer / memory:.2f}×",
            ]
        )
    publish("series cost", ["`twinart reconstruct --frames` on", "what", "ratio"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for name in sys.argv[1:] or ("quality", "cost"):
        globals()[name]()
