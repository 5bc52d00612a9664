"""Counts [view, row, column] as beamlines, microscopes and detectors store them, with pixels of `PITCH` mm.

Each function returns the scan's path, the arguments that `load` needs, and a file that holds some of the frames.
"""

import json
import struct

import h5py
import numpy as np
import pydicom
import SimpleITK
from fabio.edfimage import EdfImage
from helpers import write_exchange

PITCH = 0.002


def raw(folder, degrees, counts):
    (path := folder / "scan.dat").write_bytes(bytes(100) + counts.astype(">u2").tobytes())
    layout = {"raw_shape": counts.shape, "raw_type": ">u2", "raw_header": 100}
    return path, layout | {"angles": np.radians(degrees), "pixel_size": PITCH}, path


def raw_folder(folder, degrees, counts):
    for view, frame in enumerate(counts):
        np.float32(frame).tofile(folder / f"view{view}.raw")
    layout = {"raw_shape": counts.shape[1:], "raw_type": "float32"}
    return folder, layout | {"angles": np.radians(degrees), "pixel_size": PITCH}, folder / "view7.raw"


def _metaimage(name, holder, is_compressed):
    def write(folder, degrees, counts):
        (image := SimpleITK.GetImageFromArray(counts)).SetSpacing([PITCH, PITCH, 1])
        SimpleITK.WriteImage(image, str(folder / name), is_compressed)
        return folder / name, {"angles": np.radians(degrees)}, folder / holder

    return write


def dicom_file(path, frames, is_compressed=False, **elements):
    image = pydicom.Dataset()
    image.SOPClassUID, image.Modality = pydicom.uid.XRayAngiographicImageStorage, "XA"
    image.set_pixel_data(frames, "MONOCHROME2", 16)
    for keyword, value in ({"ImagerPixelSpacing": [PITCH, PITCH]} | elements).items():
        setattr(image, keyword, value)
    if is_compressed:
        image.compress(pydicom.uid.RLELossless)
    image.save_as(path, enforce_file_format=True)
    return path


def dicom_folder(folder, degrees, counts):
    """With names that have no ending, and are out of order."""
    for view, name in enumerate(np.random.default_rng(0).permutation(len(counts))):
        facts = {"InstanceNumber": view + 1, "PositionerPrimaryAngle": f"{degrees[view]:.4f}"}
        dicom_file(folder / f"IM{name:04}", counts[view] + 1000, RescaleSlope=1, RescaleIntercept=-1000, **facts)
    return folder, {}, folder / "IM0007"


def _dicom_frames(is_compressed):
    def write(folder, degrees, counts):
        turn = {
            "PositionerPrimaryAngle": degrees[0],
            "PositionerPrimaryAngleIncrement": f"{degrees[1] - degrees[0]:.8f}",
        }
        return (path := dicom_file(folder / "run.dcm", counts, is_compressed, **turn)), {}, path

    return write


def gatan_file(path, counts, calibrations, tags=None):
    """`calibrations` has an origin, a step and a unit for each axis."""
    count = ">Q" if path.suffix == ".dm4" else ">I"

    def numbers(*values):
        return b"".join(struct.pack(count, value) for value in values)

    def group(entries):
        body = b"\0\0" + numbers(len(entries))
        for name, value in entries.items() if isinstance(entries, dict) else (("", one) for one in entries):
            is_group = isinstance(value, dict | list)
            content = group(value) if is_group else b"%%%%" + tag(value)
            body += struct.pack(">BH", 21 - is_group, len(name)) + name.encode()
            body += numbers(len(content)) * (count == ">Q") + content
        return body

    def tag(value):
        if isinstance(value, int | float):
            return (
                numbers(1, 3) + struct.pack("<i", value)
                if isinstance(value, int)
                else numbers(1, 6) + struct.pack("<f", value)
            )
        data = value.encode("utf-16-le") if isinstance(value, str) else value.astype("<u2").tobytes()
        return numbers(3, 20, 4, len(data) // 2) + data

    axes = [{"Origin": float(zero), "Scale": float(step), "Units": unit} for zero, step, unit in calibrations[::-1]]
    image = {
        "Calibrations": {"Dimension": axes},
        "Data": counts,
        "DataType": 10,
        "Dimensions": list(counts.shape[::-1]),
    }
    body = group({"ImageList": [{"ImageData": image, "ImageTags": tags or {}}]})
    path.write_bytes(
        struct.pack(">I", int(path.suffix[-1])) + numbers(len(body)) + struct.pack(">I", 1) + body + bytes(8)
    )
    return path


def dm4(folder, degrees, counts):
    step = degrees[1] - degrees[0]
    path = gatan_file(folder / "a.dm4", counts, [(-degrees[0] / step, step, "deg"), *[(0, 1e3 * PITCH, "µm")] * 2])
    return path, {}, path


def dm3_folder(folder, degrees, counts):
    for view, frame in enumerate(counts):
        tags = {"Microscope Info": {"Stage Position": {"Stage Alpha": float(degrees[view])}}}
        gatan_file(folder / f"BF_{view:03}.dm3", frame, [(0, 1e6 * PITCH, "nm")] * 2, tags)
    return folder, {}, folder / "BF_007.dm3"


def chunked_hdf5(folder, degrees, counts):
    """A chunk for each frame, with no compression, as most detectors write it."""
    path = write_exchange(folder / "a.h5", degrees, counts, chunks=(1, *counts.shape[1:]))
    return path, {"pixel_size": PITCH}, path


def emd(folder, degrees, counts):
    from ncempy.io.emd import fileEMD

    sides = [(1e6 * PITCH * np.arange(count), "x", "[n_m]") for count in counts.shape[1:]]
    with fileEMD(path := folder / "a.emd", readonly=False) as file:
        file.put_emdgroup("tilts", counts, [(degrees, "angles", "[deg]"), *sides])
    return path, {}, path


def velox_file(path, degrees, counts):
    pixel = {"PixelSize": dict.fromkeys(("width", "height"), str(PITCH / 1e3)), "PixelUnitX": "m"}
    texts = [json.dumps({"BinaryResult": pixel, "Stage": {"AlphaTilt": str(one)}}) for one in np.radians(degrees)]
    with h5py.File(path, "w") as file:
        group = file.create_group("Data/Image/4f2a")
        group.create_dataset("Data", data=counts.transpose(1, 2, 0), chunks=(*counts.shape[1:], 1))
        group["Metadata"] = np.array([np.frombuffer(one.encode().ljust(300, b"\0"), np.uint8) for one in texts]).T
    return path


def velox(folder, degrees, counts):
    return (path := velox_file(folder / "a.emd", degrees, counts)), {}, path


def velox_folder(folder, degrees, counts):
    for view in range(len(counts)):
        velox_file(folder / f"tilt {view}.emd", degrees[view : view + 1], counts[view : view + 1])
    return folder, {}, folder / "tilt 7.emd"


def esrf_edf(folder, degrees, counts, flats=(), summed_dark=None):
    """The last view is at the end of the range. Two follow on the way back."""
    (folder := folder / "rock_1_").mkdir()
    frames = {f"rock_1_{k:04}": frame for k, frame in enumerate([*counts, counts[len(counts) // 2], counts[0]])}
    frames |= {f"ref0000_{view:04}": flat for view, flat in zip((0, len(counts) - 1), flats, strict=False)}
    for name, frame in (frames | ({} if summed_dark is None else {"darkend0000": summed_dark})).items():
        EdfImage(np.uint16(frame)).write(str(folder / f"{name}.edf"))
    keys = {"Energy": 19, "Distance": 50, "PixelSize": 1e3 * PITCH, "ScanRange": degrees[-1], "TOMO_N": len(counts) - 1}
    (folder / "rock_1_.info").write_text(
        "".join(f"{key}=   {value}\n" for key, value in (keys | {"DARK_N": 10}).items())
    )
    return folder, {}, folder / "rock_1_0007.edf"


def bliss(folder, degrees, counts, flats=(), dark=None):
    """The frames are in the camera's own files, stored left to right in reverse. The projections take two steps."""
    half, last = len(counts) // 2, len(counts)
    steps = [("dark images", dark, None)] * (dark is not None) + [
        ("reference images 1", one, None) for one in flats[:1]
    ]
    steps += [(f"projections {a} - {b}", counts[a:b], degrees[a:b]) for a, b in ((0, half), (half, last))]
    steps += [("flat", one, None) for one in flats[1:]] + [("static images", counts[:2], degrees[:2])]
    with h5py.File(path := folder / "rock.h5", "w") as file:
        file["1.1/title"] = "tomo:fullturn"
        settings = {"optic/sample_pixel_size": 1e3 * PITCH, "scan/energy": 19.0, "scan/sample_detector_distance": 50.0}
        file.create_group("1.1/technique").update(settings | {"detector/pco/flipping": [True, False]})
        for number, (title, frames, angles) in enumerate(steps, 2):
            frames = np.uint16(frames).reshape(-1, *counts.shape[1:])[..., ::-1]
            with h5py.File(folder / f"pco_{number}.h5", "w") as camera:
                camera.create_dataset("data", data=frames, chunks=(1, *frames.shape[1:]), compression="gzip")
            layout = h5py.VirtualLayout(frames.shape, frames.dtype)
            layout[:] = h5py.VirtualSource(f"pco_{number}.h5", "data", frames.shape)
            file.create_group(f"{number}.1/instrument/pco").create_virtual_dataset("data", layout)
            file[f"{number}.1/title"] = title
            if angles is not None:
                file[f"{number}.1/measurement/diffrz"] = angles
    return path, {}, folder / "pco_2.h5"


FORMATS = {
    one.__name__: one
    for one in (raw, raw_folder, dicom_folder, dm4, dm3_folder, chunked_hdf5, emd, velox, velox_folder, esrf_edf, bliss)
} | {
    "mha": _metaimage("a.mha", "a.mha", False),
    "mha_compressed": _metaimage("a.mha", "a.mha", True),
    "mhd": _metaimage("a.mhd", "a.raw", False),
    "mhd_compressed": _metaimage("a.mhd", "a.zraw", True),
    "dicom_frames": _dicom_frames(False),
    "dicom_compressed": _dicom_frames(True),
}
