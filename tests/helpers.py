"""Small references and simulated scans that several test files use."""

import h5py
import numpy as np
import pytest
import scipy.io

import twinart as ta


def error(x, reference):
    return np.linalg.norm(np.ravel(x) - np.ravel(reference)) / np.linalg.norm(reference)


def assert_close(found, expected, tolerance=1e-9):
    """Relative to the largest entry, or to 1 if that is smaller."""
    assert np.abs(np.ravel(found) - np.ravel(expected)).max() <= tolerance * max(1, np.abs(expected).max())


def row_by_row(A, b, rows, relaxation=0.7, damping=0.0, x=None, bounds=(-np.inf, np.inf), clip_every=1):
    """Kaczmarz's method as the textbook has it."""
    A, b = A.toarray(), np.ravel(b)
    x, norms = np.zeros(A.shape[1]) if x is None else np.ravel(x), (A**2).sum(axis=1)
    for count, row in enumerate(rows, 1):
        if norms[row] > 0:
            x = x + relaxation * (b[row] - A[row] @ x) / (norms[row] + damping * norms.max()) * A[row]
        if count % clip_every == 0 and (norms[row] > 0 or clip_every > 1):
            x = np.clip(x, *bounds)
    return x


def simulate(degrees=None, slices=3, center=22.7):
    """Angles in degrees, true slices, and their line integrals on 48 detectors with air on both sides."""
    degrees = np.arange(0, 180, 3.0) if degrees is None else np.asarray(degrees, float)
    y, x = np.indices((48, 48)) - 23.5
    truth = np.stack([0.05 * ta.phantoms.grains(48, seed) * (np.hypot(x - 1, y + 1) < 16) for seed in range(slices)])
    return degrees, truth, ta.ParallelBeam(np.deg2rad(degrees), 48, center=center).project(truth)


def as_counts(sinogram):
    """Projections, flats and darks from a detector with uneven gain."""
    gain = np.random.default_rng(0).uniform(8000, 12000, sinogram.shape[1:])
    dark = np.full_like(gain, 100)
    return dark + gain * np.exp(-sinogram), np.stack([dark + gain] * 2), np.stack([dark] * 3)


def write_exchange(path, degrees, projections, flats=None, darks=None, unit="degrees", **storage):
    with h5py.File(path, "w") as file:
        file.create_dataset("exchange/data", data=projections, **storage)
        for name, values in (("data_white", flats), ("data_dark", darks), ("theta", degrees)):
            if values is not None:
                file[f"exchange/{name}"] = values
        if unit and degrees is not None:
            file["exchange/theta"].attrs["units"] = unit
    return path


def htc_error(image, reference_file):
    """Over 2 × 2 blocks within the field of view, against the publishers' FBP in 1/mm."""
    inside = np.hypot(*(np.indices((256, 256)) - 127.5)) <= 126
    reference = scipy.io.loadmat(reference_file)["reconFullFbp"] / 0.14832
    return error(*(picture.reshape(256, 2, 256, 2).mean(axis=(1, 3))[inside] for picture in (image, reference)))


def assert_sweeps_are_transposes(geometry, relaxation):
    """And that they never expand."""
    x, y = np.random.default_rng(0).standard_normal((2, *geometry.image_shape))
    down, up = (
        ta.kaczmarz(geometry, np.zeros(geometry.sinogram_shape), 1, relaxation, order, x0=start).x
        for order, start in (("down", x), ("up", y))
    )
    assert np.sum(down * y) == pytest.approx(np.sum(x * up), abs=1e-7)
    assert np.linalg.norm(down) <= np.linalg.norm(x) * (1 + 1e-9)
