"""A simulated beamline scan for the tests to spoil, and how far what `load` makes of it is from the truth."""

import warnings
from dataclasses import dataclass

import numpy as np
from helpers import error, write_exchange

import twinart as ta

PHOTONS, DARK, DETECTORS = 2e4, 100, 96
Y, X = np.indices((DETECTORS, DETECTORS)) - (DETECTORS - 1) / 2
RADIUS = np.hypot(X, Y)


def specimen(name="grains", seed=0, radius=33):
    return ta.phantoms.make(name, DETECTORS, seed) * (np.hypot(X - 2, Y + 1) < radius)


@dataclass
class Beamline:
    degrees: np.ndarray
    truth: np.ndarray
    counts: np.ndarray
    flats: np.ndarray
    darks: np.ndarray

    @classmethod
    def of(cls, images=None, degrees=None, center=48.7, seed=0, densest=1.5, beam=1):
        """`beam` multiplies the open beam of the projections."""
        degrees = np.arange(0, 180, 1.5) if degrees is None else degrees
        images = np.array([specimen(), specimen("threephases")] if images is None else images, float)
        truth = ta.ParallelBeam(np.deg2rad(degrees), DETECTORS, center=center).project(images)
        truth *= densest / truth.max()
        rng, frame = np.random.default_rng(seed), truth.shape[1:]
        counts = DARK + rng.poisson(PHOTONS * beam * np.exp(-truth))
        flats, darks = DARK + rng.poisson(PHOTONS, (8, *frame)), rng.poisson(DARK, (4, *frame))
        return cls(degrees, truth, *(frames.astype(float) for frames in (counts, flats, darks)))

    def save(self, folder):
        return write_exchange(folder / "scan.h5", self.degrees, self.counts, self.flats, self.darks)

    def load(self, folder, **options):
        return quietly(self.save(folder), **options)

    def error(self, scan, views=slice(None)):
        """Noise alone gives about 0.015."""
        return error(scan.sinogram, self.truth[views])


def quietly(path, **options):
    """The tests look at `scan.warnings`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return ta.load(path, **options)


def said(lines, word):
    return sum(word in line for line in lines)


def ramp(first, last, views=120):
    return np.linspace(first, last, views)[:, None, None]
