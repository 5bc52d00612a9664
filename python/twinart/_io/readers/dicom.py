"""A DICOM file of one frame or of many, as X-ray detectors, C-arms and portal imagers write them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels.utils import get_expected_length, iter_pixels, pixel_dtype

from ..._support.types import Array
from .channels import grey
from .errors import ScanError
from .frames import Frames
from .raw import RawScan, Request
from .sources import Calibrated, StoredArray

#: Each fact's keywords, in the order of trust.
_PITCH = ("ImagerPixelSpacing", "ImagePlanePixelSpacing", "DetectorElementSpacing", "PixelSpacing")
_TO_THE_AXIS = ("DistanceSourceToPatient", "DistanceSourceToIsocenter", "RadiationMachineSAD")
_TO_THE_DETECTOR = ("DistanceSourceToDetector", "RTImageSID")
_ANGLE = ("PositionerPrimaryAngle", "GantryAngle")
#: What closes compressed pixels.
_DELIMITER = b"\xfe\xff\xdd\xe0"


def read(path: Path, request: Request) -> RawScan:
    with path.open("rb") as file:
        header = pydicom.dcmread(file, stop_before_pixels=True)
        start, size = file.tell(), path.stat().st_size
        if "Rows" not in header or start >= size:
            raise ScanError(f"{path} is truncated, or is a DICOM file with no image")
        if header.file_meta.TransferSyntaxUID.is_compressed:
            file.seek(max(start, size - 256))
            is_whole = _DELIMITER in file.read()
        else:
            is_whole = size - start >= get_expected_length(header) + 8
        if not is_whole:
            raise ScanError(f"{path} is truncated: its pixels end past the end of the file")
    count, frame = int(header.get("NumberOfFrames") or 1), (header.Rows, header.Columns)
    shape = (count, *frame) if count > 1 else frame
    source: StoredArray = _Pixels(
        (path,), shape, pixel_dtype(header, "FloatPixelData" in header), header.SamplesPerPixel
    )
    slope, intercept = _number(header, "RescaleSlope") or 1.0, _number(header, "RescaleIntercept") or 0.0
    source = source if (slope, intercept) == (1, 0) else Calibrated(source, intercept, slope)
    scan = RawScan("DICOM", Frames.of(source, str(path)), voltage=_number(header, "KVP"))
    _take_geometry(scan, header, count)
    if (number := _number(header, "InstanceNumber")) is not None and count == 1:
        scan.numbers = np.array([number])
    if header.get("Modality") in ("CT", "MR", "PT") and "AXIAL" in header.get("ImageType", ()):
        scan.reconstructed = f"their header calls them axial {header.Modality} images"
    if (relation := header.get("PixelIntensityRelationship") or "LIN") != "LIN":
        scan.warnings.append(
            f"the DICOM header's Pixel Intensity Relationship is {relation}, so the values are no plain counts, and "
            "the image's scale is arbitrary; see --values"
        )
    return scan


def _numbers(header: Any, *keywords: str) -> Array:
    """Of the first that is there and not empty."""
    found = (np.array(element, float, ndmin=1) for name in keywords if (element := header.get(name)) not in (None, ""))
    return next(found, np.zeros(0))


def _number(header: Any, *keywords: str) -> float | None:
    return next(iter(_numbers(header, *keywords).tolist()), None)


def _take_geometry(scan: RawScan, header: Any, count: int) -> None:
    pitches, origin = _numbers(header, *_PITCH).tolist(), _number(header, *_TO_THE_AXIS)
    if pitches and origin and (detector := _number(header, *_TO_THE_DETECTOR)):
        scan.beam, scan.length_unit = "cone", "mm"
        scan.geometry = {"source_origin": origin, "source_detector": detector}
        scan.geometry |= {"detector_spacing": pitches[-1], "row_spacing": pitches[0]}
    elif pitches:
        scan.take_pitch(pitches[-1], pitches[0])
    # One increment is the mean step. Otherwise each frame has its offset from the first angle.
    first, offsets = _number(header, *_ANGLE), _numbers(header, "PositionerPrimaryAngleIncrement")
    if first is not None and (count == 1 or len(offsets) in (1, count)):
        turned = np.zeros(1) if count == 1 else offsets if len(offsets) > 1 else offsets * np.arange(count)
        scan.angles, scan.angle_unit = first + turned, "degrees"


@dataclass(frozen=True)
class _Pixels:
    """Each frame is decoded whole."""

    files: tuple[Path, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: As in `Channels`.
    channels: int
    channel: int | None = None

    @property
    def grain(self) -> tuple[int, ...]:
        return (1, *self.shape[-2:])[-len(self.shape) :]

    def read(self, key: tuple[slice, ...]) -> Array:
        numbers = range(math.prod(self.shape[:-2]))[key[0] if len(key) == 3 else slice(1)]
        try:
            frames = [frame[key[-2:]].copy() for frame in iter_pixels(self.files[0], indices=numbers)]
        except RuntimeError as error:
            if "missing dependencies" not in str(error):
                raise
            raise ImportError(f"{self.files[0]} needs a decoder for pydicom: {' '.join(str(error).split())}") from error
        block = np.stack(frames) if len(key) == 3 else frames[0]
        return grey(block, self.channel) if self.channels > 1 else block
