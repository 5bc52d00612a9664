"""Saves one scan of counts in each format. Every function returns the path and the arguments that `load` needs."""

import h5py
import hdf5plugin
import hdf5storage
import numpy as np
import scipy.io
import tifffile
from helpers import write_exchange


def exchange(folder, degrees, *frames):
    return write_exchange(folder / "scan.h5", degrees, *frames), {}


def exchange_compressed(folder, degrees, *frames):
    return write_exchange(folder / "scan.h5", np.deg2rad(degrees), *frames, unit=None, **hdf5plugin.Bitshuffle()), {}


def exchange_by_sinogram(folder, degrees, projections, flats, darks):
    path = write_exchange(folder / "scan.h5", degrees, projections.swapaxes(0, 1), flats, darks)
    with h5py.File(path, "r+") as file:
        file["exchange/data"].attrs["axes"] = "y:theta:x"
    return path, {}


def write_nxtomo(path, frames, keys, degrees, pitch=None):
    import pint
    from nxtomo import NXtomo

    units, entry = pint.get_application_registry(), NXtomo()
    entry.instrument.detector.data = frames
    entry.instrument.detector.image_key_control = keys
    entry.sample.rotation_angle = np.asarray(degrees) * units.degree
    if pitch is not None:
        entry.instrument.detector.x_pixel_size = pitch * units.micrometer
    entry.save(str(path), "entry0000")
    return path


def nxtomo(folder, degrees, projections, flats, darks):
    """With flats in mid-scan, and an alignment frame at the end."""
    half = len(degrees) // 2
    parts = [
        (darks, 2),
        (flats, 1),
        (projections[:half], 0),
        (flats, 1),
        (projections[half:], 0),
        (projections[:1], -1),
    ]
    keys = np.concatenate([[key] * len(frames) for frames, key in parts])
    angles = np.zeros(len(keys))
    angles[keys == 0] = degrees
    return write_nxtomo(folder / "scan.nx", np.concatenate([frames for frames, _ in parts]), keys, angles), {}


def nxtomo_linked(folder, degrees, projections, flats, darks):
    from silx.io.url import DataUrl

    with h5py.File(folder / "detector.h5", "w") as file:
        file.update(darks=darks, flats=flats, projections=projections)
    links = [
        DataUrl(file_path=str(folder / "detector.h5"), data_path=name, scheme="silx")
        for name in ("darks", "flats", "projections")
    ]
    keys = [2] * len(darks) + [1] * len(flats) + [0] * len(degrees)
    return write_nxtomo(folder / "scan.nx", links, keys, [0] * (len(darks) + len(flats)) + list(degrees)), {}


def _apart(folder, save, ending, degrees, frames):
    paths = [folder / f"{name}.{ending}" for name in ("scan", "flats", "darks")]
    for path, values in zip(paths, frames, strict=True):
        save(path, values)
    np.savetxt(folder / "scan.tlt", degrees)
    return paths[0], {"flats": paths[1], "darks": paths[2], "angles": folder / "scan.tlt"}


def tiff_pages(folder, degrees, *frames):
    return _apart(
        folder,
        lambda path, values: tifffile.imwrite(path, values, photometric="minisblack", byteorder=">"),
        "tif",
        degrees,
        frames,
    )


def tiff_compressed(folder, degrees, *frames):
    def save(path, values):
        tifffile.imwrite(path, values, photometric="minisblack", compression="zlib", rowsperstrip=2)

    return _apart(folder, save, "tif", degrees, frames)


def tiff_folder(folder, degrees, *frames):
    for name, values in zip(("proj", "flat", "dark"), frames, strict=True):
        for number, frame in enumerate(values):
            tifffile.imwrite(folder / f"white_wood_{name}_{number}.tif", frame)
    np.savetxt(folder / "angles.txt", degrees)
    return folder, {}


def tiff_subfolders(folder, degrees, *frames):
    for name, values in zip(("Projections", "Flats", "Darks"), frames, strict=True):
        (folder / name).mkdir()
        for number, frame in enumerate(values):
            tifffile.imwrite(folder / name / f"{number}.TIFF", frame)
    return folder, {"angles": np.deg2rad(degrees)}


def npy(folder, degrees, *frames):
    return _apart(folder, np.save, "npy", degrees, frames)


def npy_fortran(folder, degrees, *frames):
    return _apart(folder, np.save, "npy", degrees, [np.asfortranarray(values) for values in frames])


def _named(save, name):
    def write(folder, degrees, projections, flats, darks):
        save(str(folder / name), {"projections": projections, "flats": flats, "darks": darks, "theta": degrees})
        return folder / name, {}

    return write


FORMATS = {
    function.__name__: function
    for function in (
        *(exchange, exchange_compressed, exchange_by_sinogram, nxtomo, nxtomo_linked),
        *(tiff_pages, tiff_compressed, tiff_folder, tiff_subfolders, npy, npy_fortran),
    )
} | {
    "npz": _named(lambda path, arrays: np.savez(path, **arrays), "scan.npz"),
    "npz_compressed": _named(lambda path, arrays: np.savez_compressed(path, **arrays), "scan.npz"),
    "mat5": _named(scipy.io.savemat, "scan.mat"),
    "mat73": _named(hdf5storage.savemat, "scan.mat"),
}
