"""A cone-beam scan as each vendor's folder. Lengths are in mm, and the angles start at 0."""

import numpy as np
import tifffile

WHITE = 60000


def _written(path, pattern, first, b, sections):
    path.parent.mkdir()
    for number, view in enumerate(b, first):
        counts = np.rint(np.clip(WHITE * np.exp(-np.float32(view)), 1, 65535))
        tifffile.imwrite(path.with_name(pattern.format(number)), np.uint16(counts))
    lines = [[f"[{name}]", *(f"{key}={value}" for key, value in keys.items())] for name, keys in sections.items()]
    path.write_bytes("".join(f"{line}\r\n" for own in lines for line in own).encode())
    return path


def nikon(folder, b, step, origin, detector, pitch):
    keys = {"Name": "nut 7", "InputSeparator": "_", "SrcToObject": origin, "SrcToDetector": detector}
    keys |= {"DetectorPixelsX": b.shape[2], "DetectorPixelsY": b.shape[1], "DetectorOffsetX": 0.0, "DetectorOffsetY": 0}
    keys |= {"DetectorPixelSizeX": pitch, "DetectorPixelSizeY": pitch, "CentreOfRotationTop": 0.0, "WhiteLevel": WHITE}
    keys |= {"Projections": len(b), "InitialAngle": 0, "AngularStep": step}
    return _written(folder / "nut 7.xtekct", "nut 7_{:04}.tif", 1, b, {"XTekCT": keys, "Xrays": {"XraykV": 70}})


def bruker(folder, b, step, origin, detector, pitch):
    keys = {"Filename Prefix": "nut~00", "Number Of Files": f" {len(b)}", "Camera binning": "2x2"}
    keys |= {"Number Of Rows": b.shape[1], "Number Of Columns": b.shape[2], "Reference Intensity": WHITE}
    keys |= {"Object to Source (mm)": origin, "Camera to Source (mm)": detector}
    keys |= {"Rotation Step (deg)": step, "Rotation Direction": "CC"}
    sections = {"System": {"Camera Pixel Size (um)": 500 * pitch}, "Acquisition": keys}
    return _written(folder / "nut.log", "nut~00{:08}.tif", 0, b, sections)


def waygate(folder, b, step, origin, detector, pitch):
    sections = {
        "Geometry": {"FDD": detector, "FOD": origin, "cx": (b.shape[2] - 1) / 2, "cy": (b.shape[1] - 1) / 2},
        "CalibValue": {"NumberImages": 18},
        "CT": {"NumberImages": len(b), "RotationSector": step * len(b)},
        "Image": {"FreeRay": WHITE},
        "Detector": {"PixelsizeX": pitch},
    }
    return _written(folder / "nut.pca", "nut{:05}.tif", 1, b, sections)
