"""What solving a series' frames together gains and costs: `make bench-series`. It also draws them."""

from __future__ import annotations

import resource
import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import h5py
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


@dataclass(frozen=True)
class Case:
    views: int
    size: int
    slices: int
    is_related: bool = True
    is_compressed: bool = False

    def __str__(self) -> str:
        slices = f"{self.slices} slices" if self.slices > 1 else "one slice"
        details = ", unrelated frames" * (not self.is_related) + ", compressed" * self.is_compressed
        return f"{self.views} views a frame, {slices} of {self.size}²{details}"


def stored(folder: Path, case: Case, frames: int) -> tuple[Path, Path]:
    """A series, and its middle frame as a scan by itself."""
    geometry = ta.ParallelBeam(turning(frames, case.views), case.size)
    slices = {name: one if case.size > 128 else halved(one) for name, one in SLICES.items()}
    head, bodies = slices["head"], [np.rot90(one, k) / one.mean() for k in range(3) for one in slices.values()]
    sample = (lambda time: invaded(head, time)) if case.is_related else lambda time: bodies[int(frames * time)]
    b = filmed(geometry, sample, frames, 0, moments=1)[0] / case.size
    b = np.float32(ta.noise.gaussian(b[:, None].repeat(case.slices, axis=1), 0.01 if case.views < 100 else 0.04))
    middle = slice(case.views * (frames // 2), case.views * (frames // 2 + 1))
    for name, some in (("series.h5", slice(None)), ("frame.h5", middle)):
        with h5py.File(folder / name, "w") as file:
            packing = {"chunks": (1, *b.shape[1:]), "compression": "gzip"} if case.is_compressed else {}
            file.create_dataset("exchange/data", data=b[some], **packing)
            file["exchange/theta"] = np.degrees(geometry.angles[some])
    return folder / "series.h5", folder / "frame.h5"


def command(scan: Path, *flags: object) -> tuple[float, float]:
    """Its processor time and its memory."""
    began, output = processor_time(), ("-o", scan.with_name("x.npy"), "--overwrite", "--threads", 1)
    memory = in_new_process("-m", "twinart", "reconstruct", scan, *output, *flags)[1]
    return processor_time() - began, memory


def cost() -> None:
    cases = [
        Case(VIEWS, 128, 8),
        Case(VIEWS, 128, 8, is_related=False),
        Case(VIEWS, 128, 96, is_compressed=True),
        Case(480, 256, 8),
        Case(480, 256, 96, is_compressed=True),
    ]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for case in cases:
            series, frame = stored(Path(folder), case, FRAMES)
            ratio = command(series, "--frames", FRAMES)[0] / FRAMES / command(frame)[0]
            rows.append([str(case), "a frame's time over that of one alone", f"{ratio:.2f}×"])
            print(*rows[-1], flush=True)
        case = Case(VIEWS, 128, 1)
        short, long = (command(stored(Path(folder), case, k)[0], "--frames", k)[1] for k in (FRAMES, 10 * FRAMES))
        rows.append([str(case), "memory for 120 frames over that for 12", f"{long / short:.2f}×"])
    publish("series cost", ["`twinart reconstruct --frames` on", "what", "ratio"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for name in sys.argv[1:] or ("quality", "cost"):
        globals()[name]()
