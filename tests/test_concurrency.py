"""Threads, forks, signals and instruction sets."""

import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import error

import twinart as ta

ANGLES = np.linspace(0, 6, 14)
WIDE = [ta.ParallelBeam(ANGLES, 350, 333), ta.FanBeam(ANGLES, 400, 500, 800, 333)]


@pytest.mark.parametrize("geometry", WIDE)
@pytest.mark.parametrize("method", ["mutual-step", "tv", "fbp", "sirt"])
@pytest.mark.filterwarnings("ignore::twinart.ConvergenceWarning")
def test_the_same_bits_on_any_number_of_threads(geometry, method):
    b = geometry.project(ta.phantoms.shepplogan(333))
    options = {"method": method, "iterations": 3, "weight": 0.5 if method == "tv" else None}
    alone = ta.reconstruct(b, geometry, threads=1, **options).x
    for threads in (2, 3, 32):
        assert np.array_equal(ta.reconstruct(b, geometry.replace(), threads=threads, **options).x, alone)


def test_python_threads_share_a_geometry(small):
    geometry, _, b = small
    expected, fresh = ta.twin(geometry, b).x, geometry.replace()
    with ThreadPoolExecutor(8) as pool:
        assert all(
            np.array_equal(x, expected) for x in pool.map(lambda k: ta.twin(fresh, b, threads=1 + k % 6).x, range(32))
        )


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe on Linux only")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_can_solve(small):
    geometry, _, b = small
    expected = ta.twin(geometry, b, threads=2).x
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(ta.twin, (geometry, b), {"threads": 2}).get(60).x, expected)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_ends_a_sweep_part_way(threads):
    """The timer's thread runs only if the lock is released, and the callback only if the first sweep finishes."""
    geometry = ta.ParallelBeam(np.linspace(0, np.pi, 6000), 3000)
    b, finished = np.ones(geometry.sinogram_shape, np.float32), []
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            ta.twin(geometry, b, threads=threads, callback=finished.append)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert not finished


def test_the_environment_picks_the_instruction_set(small, monkeypatch):
    geometry, _, b = small
    expected = ta.kaczmarz(geometry, b).x
    for level in ta.simd_levels():
        monkeypatch.setenv("TWINART_SIMD", level)
        assert ta.simd_level() == level and error(ta.kaczmarz(geometry.replace(), b).x, expected) < 1e-11
    monkeypatch.setenv("TWINART_SIMD", "abacus")
    with pytest.raises(ValueError, match="portable"):
        ta.kaczmarz(geometry, b)
