"""A DICOM series of CT images, as a folder. The first one has the metadata as JSON in a private element."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pydicom
from pydicom import uid
from pydicom.valuerep import format_number_as_ds

from .volume import Volume

_GROUP, _CREATOR, _ELEMENT = 0x0071, "twinart", 0x01
#: The standard wants these to be present, and lets them be empty.
_UNKNOWN = (
    "PatientBirthDate PatientSex PatientPosition StudyDate StudyTime StudyID AccessionNumber ReferringPhysicianName "
    "PositionReferenceIndicator Manufacturer KVP AcquisitionNumber Laterality"
)


def write(path: Path, volume: Volume) -> None:
    path.mkdir()
    image, affine = _shared(volume), volume.affine
    image.private_block(_GROUP, _CREATOR, create=True).add_new(_ELEMENT, "UT", json.dumps(volume.metadata))
    for place, values in enumerate(volume.slices):
        image.SOPInstanceUID, image.InstanceNumber = uid.generate_uid(None), place + 1
        image.ImagePositionPatient = _decimals(affine[:3] @ [0, 0, place, 1])
        image.PixelData = values.astype("<u2").tobytes()
        number = volume.metadata["first_slice"] + place * volume.depth
        image.save_as(path / f"slice_{number:05}.dcm", enforce_file_format=True)
        image.remove_private_tags()


def _shared(volume: Volume) -> pydicom.Dataset:
    image, facts = pydicom.Dataset(), volume.metadata
    across, down, deep = _decimals(abs(volume.affine.diagonal()[:3]))
    slope, intercept = _decimals(volume.scaling)
    image.file_meta = pydicom.dataset.FileMetaDataset()
    image.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    # Viewers list a series under its patient, so that is the scan's name.
    name = "".join(one if one.isprintable() and one not in "\\^=" else "_" for one in facts["input"])[:64]
    elements: dict[str, Any] = {
        **dict.fromkeys(_UNKNOWN.split()),
        **{f"{level}UID": uid.generate_uid(None) for level in ("StudyInstance", "SeriesInstance", "FrameOfReference")},
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": uid.CTImageStorage,
        "Modality": "CT",
        "ImageType": ["DERIVED", "SECONDARY", "AXIAL"],
        "PatientName": name,
        "PatientID": name,
        "SeriesNumber": 1,
        "SeriesDescription": f"twinart, {facts['settings']['method']}",
        "SoftwareVersions": f"twinart {facts['twinart_version']}",
        "ImageOrientationPatient": [1, 0, 0, 0, -1, 0],
        "PixelSpacing": [down, across],
        "SliceThickness": deep,
        "Columns": volume.counts[0],
        "Rows": volume.counts[1],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": 0,
        "RescaleSlope": slope,
        "RescaleIntercept": intercept,
        "RescaleType": "HU" if "water" in facts else "US",
    }
    for keyword, value in elements.items():
        setattr(image, keyword, value)
    return image


def _decimals(numbers: Iterable[float]) -> list[str]:
    return [format_number_as_ds(float(number)) for number in numbers]


def stored_metadata(path: Path) -> Any:
    image = pydicom.dcmread(path, stop_before_pixels=True)
    return json.loads(image.get_private_item(_GROUP, _ELEMENT, _CREATOR).value)
