from ._geometry import FanBeam, Geometry, ParallelBeam
from ._result import ConvergenceWarning, Result
from ._solvers.kaczmarz import kaczmarz
from ._solvers.mutual_step import mutual_step
from ._solvers.twin import twin
