"""What the programs that open an output will make of it, said before the run."""

from __future__ import annotations

import numpy as np

from .._io.writers import OF_SERIES, PLACED, writer
from .._scan.series import Series
from .._scan.sinograms import Sinograms
from .._support.warn import warn
from .output import Output


def require_a_format_for(series: Series, format_name: str) -> None:
    if format_name not in OF_SERIES:
        raise ValueError(
            f"this output has no axis for {series.noun}s; write .ome.zarr, .tif, .h5, .nii, .nii.gz, .npy or .zarr"
        )


def require_viewable(scan: Sinograms, output: Output, dtype: str, members: int) -> None:
    """Refuses what the format cannot hold, and warns of what viewers will get wrong."""
    name, shape = output.format_name, (len(scan), *output.crop(np.broadcast_to(0, scan.operator.picture_shape)).shape)
    size = members * np.prod(shape, dtype=float) * (output.bits // 8 if output.bits else np.dtype(dtype).itemsize)
    if name == "tiff" and size > writer(name).MOST_BYTES:
        warn(
            f"the TIFF will have {size / 1e9:.1f} GB, so it is a BigTIFF, which plain ImageJ does not open. Fiji does, "
            "through Bio-Formats; for ImageJ, write a folder/ of slices, or fewer --bits"
        )
    if name not in PLACED:
        return
    steps = np.diff(scan.slices)
    if len(steps) and (np.ptp(steps) or steps[0] < 1):
        raise ValueError("this format places its slices in even, rising steps, and those selected are not so")
    if name.startswith("nifti") and max(shape) > (most := writer("nifti").MOST_VOXELS):
        raise ValueError(f"NIfTI holds at most {most} voxels along an axis, not {max(shape)}; write .nrrd or .mha")
    if scan.length_unit is None:
        warn(
            "the unit of the lengths is not known, so the output gives its voxel as "
            f"{scan.operator.pixel_size or 1:.4g} mm; --pixel-size and --unit set it"
        )
