"""CT reconstruction that knows when to stop.

`reconstruct(load("scan.h5"))` is the short way in. What `__all__` lists here and in the public modules keeps working
in later releases; any name or module that starts with an underscore may change.
"""

from . import analysis, blocks, noise, phantoms, stopping
from ._core import __version__, simd_level, simd_levels
from ._geometry import FanBeam, Geometry, ParallelBeam
from ._readers.raw import ScanError
from ._reconstruct import reconstruct
from ._result import ConvergenceWarning, Result
from ._scan.load import load
from ._scan.scan import Scan
from ._solvers.kaczmarz import kaczmarz
from ._solvers.loop import Step
from ._solvers.mutual_step import mutual_step
from ._solvers.twin import twin
from ._volume.run import Summary, reconstruct_volume

__all__ = [
    "ConvergenceWarning",
    "FanBeam",
    "Geometry",
    "ParallelBeam",
    "Result",
    "Scan",
    "ScanError",
    "Step",
    "Summary",
    "__version__",
    "analysis",
    "blocks",
    "kaczmarz",
    "load",
    "mutual_step",
    "noise",
    "phantoms",
    "reconstruct",
    "reconstruct_volume",
    "simd_level",
    "simd_levels",
    "stopping",
    "twin",
]

# Reprs and pickles then use the public names, which will last.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
