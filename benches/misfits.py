"""One fault of a random kind and size in each of 200 seeded scans, and the same scans without it.

python benches/misfits.py [COUNT]
"""

from __future__ import annotations

import re
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from common import publish
from scipy import ndimage

import twinart as ta
from twinart._scan import mending

DARK = 100
Random = np.random.Generator


@dataclass
class Truth:
    """An object on a grid that is twice as fine as the detector, and how it is scanned."""

    kind: str
    width: int
    rows: int
    degrees: np.ndarray
    distance: float
    center: float
    fine: np.ndarray
    photons: float
    #: Of the half that is not linear: the share of a harder beam, or of scattered photons.
    hard: float
    scatter: float
    seed: int
    source_row: float | None = None
    slant: float = 0.0

    def lines(self) -> np.ndarray:
        """[view, row, column]."""
        common = {"center": 2 * self.center + 0.5, "detector_spacing": 0.5, "pixel_size": 0.5, "size": 2 * self.width}
        angles, count, lengths = np.radians(self.degrees), 2 * self.width, (self.distance, self.distance)
        if self.kind == "cone":
            row = (self.rows - 1) / 2 if self.source_row is None else self.source_row
            cone = ta.ConeBeam(angles, count, self.rows, *lengths, center_row=row, row_spacing=1, **common)
            cone = cone.replace(slices=len(self.fine), center_slice=(len(self.fine) - 1) / 2 + 2 * row - self.rows + 1)
            lines = cone.project(self.fine)
        else:
            beam = ta.FanBeam(angles, count, *lengths, **common) if self.kind == "fan" else None
            lines = (beam or ta.ParallelBeam(angles, count, **common)).project(self.fine)
        if self.slant:
            along = np.arange(count) - common["center"]
            level = along * np.cos(self.slant) / (1 + along * np.sin(self.slant) / (2 * self.distance))
            lines = np.apply_along_axis(lambda line: np.interp(level, along, line), 2, lines)
        return lines

    def through(self, lines: np.ndarray | None = None) -> np.ndarray:
        lines = self.lines() if lines is None else lines
        fine = (1 - self.hard) * np.exp(-lines * (1 + self.hard / 2)) + self.hard * np.exp(-lines * (1 + self.hard) / 2)
        through = fine.reshape(*fine.shape[:2], -1, 2).mean(axis=3)
        return (1 - self.scatter) * through + self.scatter * ndimage.gaussian_filter1d(through, self.width / 6, 2)

    def scan(self, through: np.ndarray | None = None) -> dict[str, Any]:
        """The arguments of `load`."""
        through, rng = self.through() if through is None else through, np.random.default_rng(self.seed)
        frame = (self.rows, self.width)
        lengths = {"source_origin": self.distance, "source_detector": self.distance, "detector_spacing": 1.0}
        return {
            "path": DARK + rng.poisson(self.photons * through).astype(np.float32),
            "flats": DARK + rng.poisson(self.photons, (16, *frame)).astype(np.float32),
            "darks": rng.normal(DARK, 3, (8, *frame)).astype(np.float32),
            "angles": f"0:{self.degrees[-1]:.6f}",
        } | ({} if self.kind == "parallel" else lengths | {"beam": self.kind})

    def image(self) -> np.ndarray:
        """Of the slices that are judged."""
        coarse = self.fine.reshape(len(self.fine), self.width, 2, self.width, 2).mean(axis=(2, 4))
        return coarse.reshape(-1, 2, self.width, self.width).mean(axis=1)[6:-6] if self.kind == "cone" else coarse


def random_truth(rng: Random, kind: str, seed: int, *, is_full: bool = False) -> Truth:
    width, rows = (48, 20) if kind == "cone" else (int(rng.choice([64, 80, 96, 128])), 1)
    span = 360 if is_full or kind == "cone" or rng.random() < 0.5 else 180 if kind == "parallel" else 230
    views = int(rng.integers(90, 181)) // 12 * 12
    z, y, x = np.indices((2 * rows + 16 if kind == "cone" else 1, 2 * width, 2 * width)) / width
    z, y, x = z - z.mean(), y - 1, x - 1
    turn, (long, short), (right, down) = (
        rng.uniform(0, np.pi),
        rng.uniform([0.55, 0.4], [0.7, 0.6]),
        rng.uniform(-0.08, 0.08, 2),
    )
    u, v = ((x - right) * np.cos(turn - k) + (y - down) * np.sin(turn - k) for k in (0, np.pi / 2))
    fine = np.ones(x.shape, np.float32)
    if kind != "cone" and rng.random() < 0.6:
        name = rng.choice(["grains", "threephases", "fourphases", "threephasessmooth", "shepplogan"])
        fine = 0.3 + ta.phantoms.make(str(name), 2 * width, seed)[None]
    for _ in range(40 if kind == "cone" else 5):
        place, radius = rng.uniform(-0.5, 0.5, 3) * [kind == "cone", 1, 1], rng.uniform(0.06, 0.16)
        fine[(z - place[0]) ** 2 + (y - place[1]) ** 2 + (x - place[2]) ** 2 < radius**2] = rng.uniform(0, 2.5)
    power = rng.choice([2, 2, 4])
    fine = np.float32(fine * (np.abs(u / long) ** power + np.abs(v / short) ** power < 1))
    fine *= rng.uniform(0.8, 2.2) / (fine.sum(axis=2).max() / 2)
    flaw = rng.choice(["", "", "hard", "scatter"])
    truth = Truth(
        kind,
        width,
        rows,
        np.arange(views) * span / views,
        width * rng.uniform(1.7, 3.5),
        (width - 1) / 2 + rng.uniform(-2, 2),
        fine,
        10 ** rng.uniform(3.7, 5),
        rng.uniform(0.15, 0.5) * (flaw == "hard"),
        rng.uniform(0.02, 0.08) * (flaw == "scatter"),
        seed,
    )
    return replace(truth, fine=fine[8:-8]) if kind == "cone" else truth


@dataclass
class Fault:
    given: dict[str, Any]
    #: What a note or a warning must say, with a group for its value if it has one; that value, and how nearly.
    pattern: str
    value: float | None = None
    tolerance: float = 0.0
    #: What the scan would be without it, if that is not the truth's own.
    sound: dict[str, Any] = field(default_factory=dict)


def either_way(rng: Random, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))) * rng.choice([-1, 1]))


def wrong_range(truth: Truth, rng: Random) -> Fault:
    stated = truth.degrees[-1] * np.exp(either_way(rng, 0.015, 0.7))
    return Fault(truth.scan() | {"angles": f"0:{stated:.4f}"}, r"angles span ([\d.]+)", truth.degrees[-1], 2.0)


def repeats(truth: Truth, rng: Random) -> Fault:
    count = int(rng.choice([2, 3, 4]))
    truth = replace(truth, degrees=truth.degrees[::count].repeat(count))
    sound = (given := truth.scan()) | {"angles": np.radians(truth.degrees)}
    return Fault(given, r"(\d+) frames were taken at each", count, 0, sound)


def wrong_center(truth: Truth, rng: Random) -> Fault:
    given = truth.scan() | {"center": truth.center + either_way(rng, 1, 10)}
    return Fault(given, r"centre near ([\d.]+)", truth.center, 0.5)


def wrong_distance(truth: Truth, rng: Random) -> Fault:
    given = truth.scan() | dict.fromkeys(
        ["source_origin", "source_detector"], truth.distance * np.exp(either_way(rng, 0.25, 0.6))
    )
    return Fault(given, r"puts the source ([\d.]+)", truth.distance, 0.12 * truth.distance)


def taken_for_parallel(truth: Truth, rng: Random) -> Fault:
    given = {name: own for name, own in truth.scan().items() if not name.startswith(("source", "beam"))}
    return Fault(given, r"with its source ([\d.]+)", truth.distance, 0.12 * truth.distance)


def source_row(truth: Truth, rng: Random) -> Fault:
    truth = replace(truth, source_row=(truth.rows - 1) / 2 + either_way(rng, 4, 12))
    sound = (given := truth.scan()) | {"center_row": truth.source_row}
    return Fault(given, r"level with row (-?[\d.]+)", truth.source_row, 1.5, sound)


def slant(truth: Truth, rng: Random) -> Fault:
    degrees = either_way(rng, 6, 20)
    return Fault(replace(truth, slant=np.radians(degrees)).scan(), r"about the axis by ([-+\d.]+)", degrees, 3)


def wrong_axes(truth: Truth, rng: Random) -> Fault:
    given = truth.scan()
    counts = given["path"][:, 0].T - DARK
    blank = np.random.default_rng(truth.seed).poisson(truth.photons, counts.shape).astype(np.float32)
    return Fault(given | {"path": counts, "flats": blank, "darks": None}, "axes")


def offset(truth: Truth, rng: Random) -> Fault:
    given, added = truth.scan(), truth.photons * rng.uniform(0.04, 0.2)
    given |= {"path": given["path"] + added, "flats": given["flats"] + added, "darks": None}
    return Fault(given, "counts that the beam did not bring|beam hardening or scatter")


def gains(truth: Truth, rng: Random) -> Fault:
    sound = truth.scan()
    lines = np.log((sound["flats"].mean(axis=0) - DARK) / (sound["path"] - DARK))
    sound |= {"path": lines, "flats": None, "darks": None}
    scales = np.exp(rng.normal(0, rng.uniform(0.02, 0.15), (len(lines), 1, 1)))
    return Fault(sound | {"path": lines * scales}, "scale of its own", sound=sound)


def shifts(truth: Truth, rng: Random) -> Fault:
    lines, size = truth.lines(), 2 * rng.uniform(0.6, 3)
    moved = np.array([ndimage.shift(view, (0, rng.normal(0, size)), order=1) for view in lines])
    return Fault(truth.scan(truth.through(moved)), "--align")


def hardening(truth: Truth, rng: Random) -> Fault:
    lines = truth.lines()
    bent = 2 * lines / (1 + np.sqrt(1 + 4 * rng.uniform(0.6, 2) / lines.max() * lines))
    return Fault(truth.scan(truth.through(bent)), "hardening")


def absorption(truth: Truth, rng: Random) -> Fault:
    """Fluorescence, on its way out to a detector beside the beam."""
    density, inside = truth.fine[0], rng.uniform(0.6, 2.5) / truth.width * (truth.fine[0] > 0)
    beam = ta.ParallelBeam(np.radians(truth.degrees), 2 * truth.width, center=2 * truth.center + 0.5)

    def seen(number: int) -> np.ndarray:
        path = np.cumsum(ndimage.rotate(inside, -truth.degrees[number], reshape=False, order=1), axis=1)
        weights = np.exp(-ndimage.rotate(path, truth.degrees[number], reshape=False, order=1))
        return beam.replace(angles=beam.angles[[number]]).project(np.float32(density * weights))[0]

    def scan(lines: np.ndarray) -> dict[str, Any]:
        counts = np.random.default_rng(truth.seed).poisson(lines.reshape(len(lines), -1, 2).mean(axis=2) * 1000)
        return {"path": counts / 2000, "angles": truth.scan()["angles"], "values": "emission"}

    return Fault(
        scan(np.array([seen(k) for k in range(len(truth.degrees))])), "absorbs", sound=scan(beam.project(density))
    )


def collimator(truth: Truth, rng: Random) -> Fault:
    given, columns = truth.scan(), np.arange(truth.width)
    shade = ndimage.gaussian_filter1d(
        1.0 * (np.abs(columns - truth.center) < truth.width * rng.uniform(0.43, 0.46)), 0.6
    )
    noise = np.random.default_rng(truth.seed).normal
    shaded = {name: DARK + (given[name] - DARK) * shade + noise(0, 3, given[name].shape) for name in ("path", "flats")}
    return Fault(given | shaded, "Missing readings")


def zero_borders(truth: Truth, rng: Random) -> Fault:
    given, size = truth.scan(), truth.width * rng.uniform(0.03, 0.12)
    places = np.arange(truth.width) + rng.normal(0, size, (len(truth.degrees), 1, 1))
    return Fault(given | {"path": given["path"] * ((places > 0) & (places < truth.width - 1))}, "Missing readings")


def leaking_shutter(truth: Truth, rng: Random) -> Fault:
    given, count = truth.scan(), int(rng.integers(1, 7))
    given["darks"][:count] += (given["flats"][:count] - DARK) * rng.uniform(0.05, 1, (count, 1, 1))
    return Fault(given, "saw the beam")


def sample_in_flats(truth: Truth, rng: Random) -> Fault:
    given, count = truth.scan(), int(rng.integers(2, 13))
    given["flats"][:count] = rng.poisson(truth.photons * truth.through()[0], (count, truth.rows, truth.width)) + DARK
    return Fault(given, "hold the sample")


#: With the kinds of beam that each is planted in, and whether it needs a full turn to show.
FAULTS: dict[str, tuple[Callable[[Truth, Random], Fault], str, bool]] = {
    "the angles' range": (wrong_range, "parallel fan", False),
    "repeated frames": (repeats, "parallel fan", False),
    "the centre": (wrong_center, "parallel fan", False),
    "the distances": (wrong_distance, "fan fan cone", False),
    "a fan or a cone taken for parallel": (taken_for_parallel, "fan fan cone", False),
    "the source's row": (source_row, "cone", True),
    "a slanted detector": (slant, "fan", True),
    "the order of the axes": (wrong_axes, "parallel", False),
    "the camera's offset": (offset, "parallel fan", False),
    "each frame's gain": (gains, "parallel fan", False),
    "each view's shift": (shifts, "parallel fan", False),
    "strong hardening": (hardening, "parallel fan", False),
    "self-absorption": (absorption, "parallel", True),
    "a collimator": (collimator, "parallel fan", False),
    "zero-filled borders": (zero_borders, "parallel fan", False),
    "a leaking shutter": (leaking_shutter, "parallel fan", False),
    "a sample in the flats": (sample_in_flats, "parallel fan", False),
}


@dataclass
class Outcome:
    #: At the best scale, which a beam of many energies leaves open; and as it is.
    error: float
    absolute: float
    estimate: float
    notes: str
    warnings: str


def outcome(given: dict[str, Any], truth: Truth) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            scan = ta.load(**given)
            scan = scan.select(slices=slice(6, truth.rows - 6)) if truth.kind == "cone" else scan
            result = ta.reconstruct(scan, estimate=True, threads=1)
        except ta.ScanError as error:
            return Outcome(np.nan, np.nan, np.nan, "", str(error))
    image, spare = result.x.reshape(-1, *result.x.shape[-2:]), (result.x.shape[-1] - truth.width) / 2
    image = ndimage.shift(image, (0, -spare, -spare), order=1)[:, : truth.width, : truth.width]
    # A parallel beam's sense of rotation is open, and so is that of a fan which was taken for one.
    expected = truth.image()
    image = min(image, image[:, ::-1], key=lambda one: misfit(one, expected))
    scaled = image * np.sum(image * expected) / np.sum(image**2)
    return Outcome(
        misfit(scaled, expected),
        misfit(image, expected),
        result.error,
        " ".join(scan.notes),
        " ".join(str(one.message) for one in caught),
    )


def misfit(image: np.ndarray, expected: np.ndarray) -> float:
    return float(np.linalg.norm(image - expected) / np.linalg.norm(expected))


@dataclass
class Trial:
    name: str
    faulty: Outcome
    sound: Outcome
    is_named: bool

    @property
    def is_mended(self) -> bool:
        return self.faulty.error <= 1.3 * self.sound.error

    @property
    def is_silent(self) -> bool:
        return not (self.faulty.warnings or self.is_named)


def trial(seed: int) -> Trial:
    rng, name = np.random.default_rng(seed), list(FAULTS)[seed % len(FAULTS)]
    plant, kinds, is_full = FAULTS[name]
    truth = random_truth(rng, str(rng.choice(kinds.split())), seed, is_full=is_full)
    fault = plant(truth, rng)
    faulty, sound = outcome(fault.given, truth), outcome(fault.sound or truth.scan(), truth)
    said = re.search(fault.pattern, f"{faulty.warnings} {faulty.notes}")
    is_named = said is not None and (
        fault.value is None or abs(float(said[1].rstrip(".")) - fault.value) <= fault.tolerance
    )
    return Trial(name, faulty, sound, is_named)


def figures(name: str, trials: list[Trial]) -> tuple[str, ...]:
    outcomes = [one for own in trials for one in (own.faulty, own.sound) if np.isfinite(one.error)]
    counts = (
        len(trials),
        sum(one.is_mended or one.is_named for one in trials),
        sum(one.is_silent and one.faulty.error > 2 * one.sound.error for one in trials),
        sum(one.is_silent and one.faulty.absolute > 2 * one.sound.absolute for one in trials),
        sum(bool(one.sound.warnings) for one in trials),
    )
    ratios = [one.estimate / one.error for one in outcomes]
    return name, *map(str, counts), f"{min(ratios):.2f}, {np.median(ratios):.2f}"


def cost(shape: tuple[int, int, int], **options: Any) -> tuple[str, str]:
    """Of a sound scan of a ball in a cylinder, whose frames are made as they are read."""
    views, rows, width = shape
    angles = np.arange(views) * (2 if options else 1) * np.pi / views

    class Frames:
        shape, dtype = (views, rows, width), np.dtype(np.float32)

        def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
            turns, columns = angles[key[0], None], (np.arange(width)[key[2]] - (width - 1) / 2) / width
            fan = np.arctan(columns * width / options.get("source_origin", np.inf))
            offsets = columns * np.cos(fan)
            discs = ((0.0, 0.4), (0.2, 0.1))
            lines = sum(np.sqrt(np.maximum(r**2 - (offsets - x * np.cos(turns - fan)) ** 2, 0)) for x, r in discs)
            shape = (len(lines), len(range(rows)[key[1]]), len(columns))
            return np.float32(2 * lines)[:, None] + 0.02 * np.random.default_rng(key[1].start).standard_normal(
                shape, np.float32
            )

    checked, spent = mending.checked, []

    def timed(*arguments: Any) -> Any:
        start, scan = time.perf_counter(), checked(*arguments)
        spent.append(time.perf_counter() - start)
        return scan

    mending.checked, start = timed, time.perf_counter()
    scan = ta.load(Frames(), angles=angles, **options)
    mending.checked, whole = checked, time.perf_counter() - start
    assert not scan.warnings
    return f"{options.get('beam', 'parallel')}, {' × '.join(map(str, shape))}", f"{spent[0]:.2f} s of {whole:.1f} s"


def main(count: int = 200) -> None:
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(trial, range(count)))
    header = (
        "fault",
        "scans",
        "mended or rightly named",
        "over twice in silence",
        "counting the scale too",
        "sound ones that warn",
        "estimate over error: least, median",
    )
    rows = [figures(name, [one for one in trials if one.name == name]) for name in FAULTS]
    publish("faults", header, [figures("**all**", trials), *rows])
    lengths = {"beam": "cone", "source_origin": 6000, "source_detector": 6000, "detector_spacing": 1}
    costs = [cost((180, 8, 128)), cost((1500, 2048, 2048)), cost((3000, 2000, 2000), **lengths)]
    publish("checking", ("a sound scan", "the fit check's part of `load`"), costs)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
