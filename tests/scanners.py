"""A cone-beam scan as each vendor's folder. Lengths are in mm, and the angles start at 0."""

import struct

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


def zeiss(path, cone, counts, references=(), lost=(), scattered=False):
    """Under 450 MB. With `scattered`, each stream's sectors lie in reverse."""
    height, width = counts.shape[1:]
    whole = {"ImageHeight": height, "ImageWidth": width, "NoOfImages": len(counts), "DataType": 5, "XrayGeometry": 1}
    real = {"Angles": np.degrees(cone.angles), "PixelSize": 1000 * cone.pixel_size}
    real |= {"StoRADistance": -cone.source_origin, "DtoRADistance": cone.source_detector - cone.source_origin}
    facts = {name: np.int32(value) for name, value in whole.items()} | {k: np.float32(v) for k, v in real.items()}
    storages = {"ImageInfo": facts}
    for view in sorted(set(range(len(counts))) - set(lost)):
        storages.setdefault(f"ImageData{view // 100 + 1}", {})[f"Image{view + 1}"] = np.uint16(np.rint(counts[view]))
    if len(references):
        storages["MultiReferenceData"] = {f"Image{k}": np.float32(one) for k, one in enumerate(references, 1)}
    return _write_ole(path, storages, scattered)


def _write_ole(path, storages, scattered):
    """Version 4, with every stream padded to a sector, so that none is in the short streams' table."""
    sector, end, none, following, entries = 4096, 0xFFFFFFFE, 0xFFFFFFFF, [], []

    def stream(data):
        count, first = -(-len(data) // sector), len(following)
        pieces = [data[k * sector : (k + 1) * sector].ljust(sector, b"\0") for k in range(count)]
        file.writelines(pieces[::-1] if scattered else pieces)
        following.extend(
            [end, *range(first, first + count - 1)] if scattered else [*range(first + 1, first + count), end]
        )
        return first + (count - 1) * scattered

    def entry(name, kind, is_last, child=none, start=end, size=0, length=1):
        text, right = (name + "\0").encode("utf-16-le"), none if is_last else len(entries) + length
        entries.append(struct.pack("<64sHBBIII36xIQ", text, len(text), kind, 1, none, right, child, start, size))

    with path.open("wb") as file:
        file.seek(sector)
        entry("Root Entry", 5, True, 1)
        for storage, own in storages.items():
            entry(storage, 1, storage == list(storages)[-1], len(entries) + 1, length=1 + len(own))
            for name, values in own.items():
                data = values.tobytes().ljust(sector, b"\0")
                entry(name, 2, name == list(own)[-1], start=stream(data), size=len(data))
        directory, first = stream(b"".join(entries)), len(following)
        count = -(-first // (sector // 4 - 1))
        file.write(np.uint32(following + [0xFFFFFFFD] * count).tobytes().ljust(count * sector, b"\xff"))
        file.seek(0)
        counts = (-(-len(entries) // 32), count, directory, 0, sector, end, 0, end, 0)
        file.write(struct.pack("<8s16x5H6x9I", bytes.fromhex("d0cf11e0a1b11ae1"), 62, 4, 0xFFFE, 12, 6, *counts))
        file.write(np.uint32(range(first, first + count)).tobytes().ljust(436, b"\xff"))
    return path
