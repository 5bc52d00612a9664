"""Phase retrieval, beam hardening and `twinart try`: `make bench-retrieval`. Rewrites parts of the docs.

Arguments pick some of the parts.
"""

from __future__ import annotations

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scans
from common import DATA, DOCS, ROOT, in_new_process, publish
from matplotlib.figure import Figure

import twinart as ta

sys.path.append(str(ROOT / "tests"))
import physics

Row = tuple[str, ...]
ROWS, SIZE = 24, 128


def error(image: np.ndarray, truth: np.ndarray) -> float:
    seen = np.hypot(*(np.indices(truth.shape) - (len(truth) - 1) / 2)) < len(truth) / 2
    return float(np.linalg.norm((np.squeeze(image) - truth)[seen]) / np.linalg.norm(truth))


def fringes(folder: Path) -> Iterator[Row]:
    yield "beam", "length", "error without", "with δ/β", "with `auto`", "its length"
    for beam, length in ((beam, length) for beam in ("parallel", "cone") for length in (3, 5, 7)):
        is_cone = beam == "cone"
        fine = physics.porous(2 * ROWS, 2 * SIZE, length, 5.0, second=0.3 * (length == 5))
        scene = physics.Fresnel.of(length, fine, 240 * (1 + is_cone), cone=is_cone)
        given = {"phase": scene.ratio, "energy": physics.KEV, "distance": scene.distance}
        loaded = [ta.load(scene.save(folder), beam=beam, **own) for own in ({}, given, {"phase": "auto"})]
        images = (
            ta.reconstruct(scan.select(slices=ROWS // 2), method=method).x
            for scan, method in zip(loaded, ("fast-fbp", "auto", "auto"), strict=True)
        )
        errors = [error(image, scene.truth[ROWS // 2]) for image in images]
        found = next(note for note in loaded[2].notes if note.startswith("Phase")).split()[4]
        print(row := (beam, str(length), *(f"{one:.3f}" for one in errors), found), *loaded[2].warnings, flush=True)
        yield row


def hardening(folder: Path) -> Iterator[Row]:
    """Errors are of `fast-fbp` at the scale that fits best, as a spectrum has no one true attenuation."""
    yield "object", "spectrum", "error without", "at the best C", "with `auto`", "best C", "its C"
    slices, rock = np.load(DATA / "reference/slices512.npz"), physics.porous(1, 256, 1, 6.0)[0]
    objects = {
        "porous, one material": rock,
        "the same, in a fan": rock,
        "two minerals": physics.porous(1, 256, 2, 6.0, 0.5)[0],
    }
    objects |= {name: scans.halved(np.float32(slices[name])) for name in ("sandstone", "asphalt", "head")}
    for name, truth in objects.items():
        for spectrum, hardness in (("a tube's", 1.5), ("one energy", 0)):
            np.savez(path := folder / "scan.npz", **physics.polychromatic(truth, hardness, 400, fan="fan" in name))
            plain, chosen = ta.load(path), ta.load(path, hardening="auto")
            b, geometry = plain.sinogram, plain.geometry
            first, second, found = (ta.reconstruct(own, geometry, "fast-fbp").x for own in (b, b * b, chosen.sinogram))
            values = np.linspace(0, 1.5, 301)
            images = [*(first + value * second for value in values), found]
            *errors, ours = (error(x * np.sum(x * truth) / np.sum(x * x), truth) for x in images)
            coefficient = np.sum((chosen.sinogram - b) * b**2) / np.sum(b**4)
            cells = (f"{one:.3f}" for one in (errors[0], min(errors), ours, values[np.argmin(errors)], coefficient))
            yield name, spectrum, *cells


def costs(folder: Path) -> Iterator[Row]:
    from algotom.prep.filtering import fresnel_filter

    yield "case", "measured"
    scene = physics.Fresnel.of(5, physics.porous(240, 256, 0, 5.0), 24)
    path, options = scene.save(folder), {"corrections": False, "center": 63.5}
    ours = ta.load(path, phase=scene.ratio, energy=physics.KEV, distance=scene.distance, **options).sinogram
    # Algotom's own padding stretches its frequencies, so the views are padded here.
    padded = np.pad(np.exp(-ta.load(path, **options).sinogram), ((0, 0), (40, 40), (40, 40)), "edge")
    theirs = [
        -np.log(fresnel_filter(view, (10 * np.pi) ** 2, 2, pad=0, apply_log=False))[40:-40, 40:-40] for view in padded
    ]
    apart = np.linalg.norm((ours - theirs)[:, 30:-30, 15:-15]) / np.linalg.norm(ours[:, 30:-30, 15:-15])
    yield "the filter's distance from Algotom's, away from the edges", f"{apart:.2%}"

    scan = scans.write_beamline_file(folder / "scan.h5", 32)

    def command(name: str, output: str, *flags: object) -> float:
        return in_new_process(
            "-m", "twinart", name, scan, "-o", folder / output, "--overwrite", "--threads", 1, *flags
        )[0]

    quick = ("reconstruct", "a.tif", "--method", "fast-fbp", "--pixel-size", 0.001)
    optics = ("--phase", 100, "--energy", 25, "--distance", 63.4)
    plain, filtered = np.mean([[command(*quick), command(*quick, *optics)] for _ in range(2)], axis=0)
    case = "`fast-fbp` on 1500 × 32 × 2048 with a filter of 5 detectors; beside none"
    yield case, f"{filtered:.1f} s; {plain:.1f} s; {filtered / plain:.2f}×"
    tried, look = command("try", "a.html", "--center", "1025:1035:1"), command("reconstruct", "a.png")
    yield (
        "`twinart try` with eleven centres of that scan; beside one look",
        f"{tried:.1f} s; {look:.1f} s; {tried / look:.2f}×",
    )


def draw_tissue() -> None:
    page, optics = Figure(figsize=(10, 5.3), layout="constrained"), {"energy": 65, "distance": 90, "pixel_size": 0.0022}
    for axes, phase in zip(page.subplots(1, 2), (0, "auto"), strict=True):
        scan = ta.load(DATA / "scans/tissue/tissue.h5", binning=2, **({"phase": phase, **optics} if phase else {}))
        print(*scan.notes[-3:], sep="\n")
        image = np.squeeze(ta.reconstruct(scan).x)[400:800, 90:490]
        middle, span = np.median(image[100:, 100:]), 7 * image[100:, 100:].std()
        axes.imshow(image, cmap="gray", vmin=middle - span, vmax=middle + span)
        axes.set(xticks=[], yticks=[], title=f"--phase {phase}" if phase else "as it is")
    page.savefig(DOCS / "images" / "phase.jpg", dpi=100, pil_kwargs={"quality": 88})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = {part.__name__: part for part in (fringes, hardening, costs)}
    for name in sys.argv[1:] or (*tables, "tissue"):
        if name == "tissue":
            draw_tissue()
            continue
        with tempfile.TemporaryDirectory() as folder:
            header, *rows = tables[name](Path(folder))
        publish(name, header, rows)
