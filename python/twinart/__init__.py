"""CT reconstruction that knows when to stop.

`reconstruct(load("scan.h5"))` is the short way in. What `__all__` lists here and in the public modules keeps working
in later releases; any name or module that starts with an underscore may change.
"""

from . import analysis, blocks, noise, phantoms, preprocess, problems, stopping
from ._core import __version__, simd_level, simd_levels
from ._io.readers.errors import ScanError
from ._operators.beams.fan import FanBeam
from ._operators.beams.parallel import ParallelBeam
from ._operators.geometry import Geometry
from ._operators.volumes.cone_beam import ConeBeam
from ._operators.volumes.vector_beam import VectorBeam
from ._run.in_memory import reconstruct
from ._run.load import load
from ._run.protocol.protocol import Protocol
from ._run.summary import Summary
from ._run.volume import reconstruct_volume
from ._scan.scan import Scan
from ._solvers.cgls import cgls
from ._solvers.column_action import column_action
from ._solvers.kaczmarz import kaczmarz
from ._solvers.loop import Step
from ._solvers.mutual_step import mutual_step
from ._solvers.result import ConvergenceWarning, Result
from ._solvers.sirt import sirt
from ._solvers.twin import twin

__all__ = [
    "ConeBeam",
    "ConvergenceWarning",
    "FanBeam",
    "Geometry",
    "ParallelBeam",
    "Protocol",
    "Result",
    "Scan",
    "ScanError",
    "Step",
    "Summary",
    "VectorBeam",
    "__version__",
    "analysis",
    "blocks",
    "cgls",
    "column_action",
    "kaczmarz",
    "load",
    "mutual_step",
    "noise",
    "phantoms",
    "preprocess",
    "problems",
    "reconstruct",
    "reconstruct_volume",
    "simd_level",
    "simd_levels",
    "sirt",
    "stopping",
    "twin",
]

# Reprs and pickles then use the public names, which will last.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
