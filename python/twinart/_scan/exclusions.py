"""The views and the detector pixels that the user leaves out."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._io import readers
from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._io.readers.raw import Request
from .._prepare.defects.mask import Mask
from .._support import checks as check
from .._support.decisions import Findings, Source, are, counted, listed
from .._support.types import Array


def kept_views(skipped: Array | None, views: int, findings: Findings) -> Array:
    """The numbers of the others. Negative numbers count from the end."""
    numbers = np.zeros(0, int) if skipped is None else skipped
    if len(outside := numbers[(numbers < -views) | (numbers >= views)]):
        raise ScanError(f"--skip-views names view {outside[0]}, but the scan has the views 0 to {views - 1}")
    numbers = np.unique(numbers.astype(int) % views)
    if len(numbers) == views:
        raise ScanError(f"--skip-views leaves none of the {views} views")
    if len(numbers):
        findings.decide("skip_views", numbers, f"Views: {listed(numbers)} left out, as asked.", Source.FLAG)
    return np.setdiff1d(np.arange(views), numbers)


def mask_steps(mask: Any, frames: Frames, findings: Findings) -> tuple[Mask, ...]:
    """From a picture or an array that is laid out as the file's frames are, and is not zero at the bad pixels."""
    if mask is None:
        return ()
    if isinstance(mask, str | os.PathLike):
        picture = readers.read(Path(mask), Request(plain=True, for_references=True)).projections
        if picture is None:
            raise ScanError(f"{mask} holds no picture to serve as the mask")
        mask = picture.read(slice(0, picture.shape[1]))
    is_bad, (_, rows, detectors) = np.squeeze(check.numeric("mask", mask)) != 0, replace(frames, crop=None).shape
    if is_bad.ndim == 2 and frames.is_stack and (frames.axes[1] or 0) > (frames.axes[2] or 0):
        is_bad = is_bad.T
    if is_bad.shape not in ((rows, detectors), (detectors,)):
        raise ScanError(f"the mask has shape {np.shape(mask)}, but a frame has {rows} rows of {detectors} columns")
    is_bad = np.broadcast_to(is_bad, (rows, detectors))[
        :: -1 if frames.flips[0] else 1, :: -1 if frames.flips[1] else 1
    ]
    is_bad = is_bad[tuple(slice(*ends) for ends in frames.crop or ())]
    if is_bad.mean() > 0.5:
        raise ScanError(f"the mask marks {is_bad.mean():.0%} of the pixels as bad; it must be zero at the good ones")
    findings.decide(
        "mask",
        is_bad,
        f"Mask: {counted(is_bad.sum(), 'detector pixel')} {are(is_bad.sum())} filled in from the neighbours.",
        Source.FLAG,
    )
    return (Mask(is_bad),)
