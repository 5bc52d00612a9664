"""Time and memory of whole commands, and the cost of tuning: `make bench-volume`. Rewrites a table in the docs."""

from __future__ import annotations

import tempfile
from pathlib import Path

import h5py
import numpy as np
from common import DATA, beam, in_new_process, publish, seconds, sinogram

import twinart as ta

ROUNDS = 3


def command(scan: Path, output: Path) -> tuple[float, float]:
    return in_new_process("-m", "twinart", "reconstruct", scan, "-o", output, "--overwrite")


def write_scan(path: Path, slices: int, packed: bool = False) -> Path:
    geometry = beam(256, 180)
    clean = geometry.project(ta.phantoms.shepplogan(256)) / 40
    with h5py.File(path, "w") as file:
        file["exchange/theta"] = np.degrees(geometry.angles)
        file["exchange/data_white"] = np.full((4, slices, geometry.detectors), 10_000, np.uint16)
        counts = np.random.default_rng(0).poisson(1e4 * np.exp(-clean)[:, None], (180, slices, geometry.detectors))
        storage = {"compression": "gzip", "chunks": (1, *counts.shape[1:])} if packed else {}
        file.create_dataset("exchange/data", data=counts.astype(np.uint16), **storage)
    return path


def auto_against_mutual_step(scan: ta.Scan, rounds: int) -> float:
    def wall(method: str) -> float:
        return seconds(lambda: ta.reconstruct(scan.sinogram, scan.geometry.replace(), method))

    return float(np.median([wall("auto") / wall("mutual-step") for _ in range(rounds)]))


def main() -> None:
    rows = []

    def add(case: str, value: float, unit: str = "×") -> None:
        rows.append((case, f"{value:.3g}{unit}"))

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for ending, packed in (("tif", False), ("zarr", True)):
            scans = [write_scan(folder / f"{slices}.h5", slices, packed) for slices in (32, 320)]
            case = f"320 slices against 32, {'gzip' if packed else 'plain'} to .{ending}"
            small, large = (command(scan, folder / f"out.{ending}") for scan in scans)
            time, memory = np.divide(large, small)
            add(f"{case}: wall time", time)
            add(f"{case}: peak memory", memory)
        if DATA.exists():
            add("peak memory for the tooth", command(DATA / "scans/tooth.h5", folder / "tooth.tif")[1], " MB")

    geometry = beam(512, 360)
    cases = {"a phantom at 360 views": ta.Scan(sinogram(geometry), geometry)}
    if DATA.exists():
        for name, step in (("ta", 12), ("tb", 24)):
            cases[f"HTC {name} at {720 // step} views"] = ta.load(DATA / f"scans/htc2022_{name}_full.mat").select(
                slice(0, 720, step)
            )
    for case, scan in cases.items():
        add(f"auto against mutual-step, {case}: one slice", auto_against_mutual_step(scan, ROUNDS))
        stack = np.stack([ta.noise.gaussian(scan.sinogram, 0.001, seed) for seed in range(16)], axis=1)
        add(
            f"auto against mutual-step, {case}: 16 slices",
            auto_against_mutual_step(ta.Scan(stack, scan.geometry), 1),
        )
    publish("volumes", ["case", "measured"], rows)


if __name__ == "__main__":
    main()
