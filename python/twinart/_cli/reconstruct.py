"""Reconstruct a scan into a file, or several scans alike."""

from __future__ import annotations

import argparse
from pathlib import Path

from .._plan.options import Options
from .._run.output import Storage
from .._support.files import require_writable
from . import batch, flags
from .one_scan import reconstructed


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help=".tif, .h5, .mrc, .nii, .nii.gz, .nrrd, .mha, .ome.zarr, .zarr, .npy, a folder/ of TIFFs, .dcm for a "
        "folder of DICOM slices, or .png for a preview. With several scans, {name} stands for each one's name; "
        "without it, --frames N takes N scans as one series.",
    )
    flags.add_scan(parser, several=True)
    flags.add(parser, "the method", Options)
    group = flags.add(parser, "the output", Storage)
    group.add_argument(
        "--estimate", action="store_true", help="estimate the error and the resolution, by about one more solve"
    )
    group.add_argument("--save-protocol", type=Path, metavar="FILE", help="write the run's decisions as TOML")
    group.add_argument("--region", metavar="A:B,C:D,E:F", help="the slices, rows and columns to solve and write")
    group = parser.add_argument_group("the run")
    group.add_argument("--overwrite", action="store_true", help="replace an existing output")
    group.add_argument("--resume", action="store_true", help="go on with a run that was stopped")
    group.add_argument(
        "--report",
        type=Path,
        metavar="FILE",
        help=".png or .html: the image, its uncertainty, its residual and what was decided",
    )
    group.add_argument("--threads", type=int, metavar="N", help="default: every core")
    group.add_argument(
        "--scheduler", metavar="ADDRESS|FILE", help="run on the Dask cluster of this address or scheduler file"
    )
    group.add_argument("--slab", type=int, metavar="N", help="slices to work on at once")


def run(arguments: argparse.Namespace) -> tuple[str, ...]:
    if (saved := arguments.save_protocol) is not None:
        others = (*arguments.scan, arguments.output, arguments.report)
        if saved.is_dir() or any(other and saved.resolve() == Path(other).resolve() for other in others):
            raise ValueError(f"--save-protocol needs a file of its own, not {saved}")
        require_writable(saved, arguments.overwrite or arguments.resume)
    scans = arguments.scan
    if batch.NAME in arguments.output or (len(scans) > 1 and "frames" not in arguments):
        return batch.run(arguments)
    summary = reconstructed(arguments, scans if len(scans) > 1 else scans[0], arguments.output, arguments.report)[1]
    if saved is not None and summary.protocol is not None:
        summary.protocol.write(saved)
    for path in filter(None, (arguments.report, saved)):
        print(f"Wrote {path}.")
    return summary.warnings
