"""NIfTI-1, with the metadata as JSON in a comment extension."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from .volume import Volume

#: Along any axis, as its counts have 16 bits.
MOST_VOXELS = 2**15 - 1


def write(path: Path, volume: Volume) -> None:
    with path.open("wb") as file:
        write_to(file, volume)


def write_to(file: Any, volume: Volume) -> None:
    header = nibabel.Nifti1Header(endianness="<")
    header.set_data_dtype(volume.dtype)
    header.set_data_shape(volume.counts + volume.shape[: bool(volume.series_axis)])
    # NIfTI's x and y point to the right and the front, against DICOM's.
    affine = np.diag([-1, -1, 1, 1]) @ volume.affine
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    header.set_xyzt_units("mm", "sec" if volume.interval else None)
    if volume.interval and volume.times:
        header["pixdim"][4], header["toffset"] = volume.interval, volume.times[0]
    header.set_slope_inter(*volume.scaling)
    header["descrip"] = f"twinart {volume.metadata['twinart_version']}"
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", json.dumps(volume.metadata).encode()))
    header.write_to(file)
    volume.write_voxels(file)


def stored_metadata(file: Any) -> Any:
    extensions = nibabel.Nifti1Header.from_fileobj(file).extensions
    return next((json.loads(one.get_content()) for one in extensions if one.get_code() == 6), {})
