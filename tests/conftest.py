import importlib
import os
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import twinart as ta
from twinart._cli import main

# Hypothesis draws on the constants of the modules imported so far, which must not depend on the order of the tests.
for module in pkgutil.walk_packages(ta.__path__, "twinart."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)

settings.register_profile(
    "quick", max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=1500, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

DATA = Path(os.environ.get("TWINART_DATA", Path(__file__).parents[2] / "shared" / "data")).absolute()


@pytest.fixture(scope="session")
def data():
    """Finds a file of the test data, which is not part of the repository."""

    def find(name):
        if not (DATA / name).exists():
            reason = f"the test data {name} is not in {DATA}; TWINART_DATA names its folder"
            (pytest.fail if os.environ.get("TWINART_REQUIRE_DATA") else pytest.skip)(reason)
        return DATA / name

    return find


@pytest.fixture(scope="session")
def paper():
    return ta.ParallelBeam(np.deg2rad(1.5 * np.arange(120)), 181, 128)


@pytest.fixture(scope="session")
def paper_phantoms(data):
    return dict(np.load(data("reference/paper128_phantoms.npz")))


@pytest.fixture(scope="session")
def small():
    """A geometry, a phantom and its noisy sinogram."""
    geometry, truth = ta.ParallelBeam(np.linspace(0, np.pi, 30, endpoint=False), 45, 32), ta.phantoms.grains(32)
    return geometry, truth, ta.noise.gaussian(geometry.project(truth), 0.02)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in a scratch folder. Returns its output, or with `fails`, its one line of error."""
    monkeypatch.chdir(tmp_path)

    def run(*words, fails=False):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert bool(code) == fails, err
        assert not fails or len(err.splitlines()) == 1, err
        return err if fails else out

    return run
