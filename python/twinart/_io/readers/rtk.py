"""RTK's geometry file: nine parameters for each view, in mm and degrees."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..._support.types import Array
from .errors import ScanError, reading
from .text import lines_of

_ANGLES = ("GantryAngle", "OutOfPlaneAngle", "InPlaneAngle")
_SOURCE = ("SourceOffsetX", "SourceOffsetY", "SourceToIsocenterDistance")
_DETECTOR = ("ProjectionOffsetX", "ProjectionOffsetY", "SourceToDetectorDistance")
_RADIUS = "RadiusCylindricalDetector"
#: Room for the most views that a scan may have.
_MOST_BYTES = 10**9


@dataclass(frozen=True)
class RtkGeometry:
    #: [view, 3] each, in the order of the names above.
    angles: Array
    sources: Array
    detectors: Array
    #: Of the detector; 0 for a flat one.
    radius: float
    has_jaws: bool

    @property
    def is_parallel(self) -> bool:
        return not self.detectors[:, 2].any()

    def vectors(self, placement: Array, rows: int, columns: int) -> Array:
        """[view, 4, 3] in twinart's axes, for frames that lie on the detector as `RawScan.placement` has it."""
        from scipy.spatial.transform import Rotation

        vectors = np.zeros((len(self.angles), 4, 3))
        vectors[:, 0] = (0, 0, -1) if self.is_parallel else self.sources
        vectors[:, 1, :2] = self.detectors[:, :2] + np.array([1, (columns - 1) / 2, (rows - 1) / 2]) @ placement
        vectors[:, 1, 2] = 0 if self.is_parallel else self.sources[:, 2] - self.detectors[:, 2]
        vectors[:, 2:, :2] = placement[1:]
        turns = Rotation.from_euler("YXZ", self.angles, degrees=True).as_matrix()
        return np.asarray((vectors @ turns.swapaxes(1, 2))[..., [0, 2, 1]] * [1, -1, 1])


def read_geometry(path: Path) -> RtkGeometry:
    """A value starts at 0, and holds until it is given again."""
    with reading(path):
        root = ElementTree.fromstring(
            re.sub(r"<\?xml.*?\?>", "", "\n".join(lines_of(path, _MOST_BYTES)), count=1).strip()
        )
    if root.tag != "RTKThreeDCircularGeometry":
        raise ScanError(f"{path} is no geometry of RTK: it starts with <{root.tag}>, not <RTKThreeDCircularGeometry>")
    values, views, has_jaws = dict.fromkeys((*_ANGLES, *_SOURCE, *_DETECTOR, _RADIUS), 0.0), [], False
    for child in root:
        for element in child if child.tag == "Projection" else [child]:
            if element.tag in values:
                values[element.tag] = _number(element, path)
            elif element.tag.startswith("Collimation"):
                has_jaws |= _number(element, path) < 1e30
            elif element.tag != "Matrix":
                raise ScanError(f"{path} has <{element.tag}>, which is no parameter of RTK's geometry")
        views += [list(values.values())] * (child.tag == "Projection")
    if not views:
        raise ScanError(f"{path} has no <Projection>")
    angles, sources, detectors, radii = np.hsplit(np.array(views), [3, 6, 9])
    if 0 < np.count_nonzero(detectors[:, 2]) < len(views):
        raise ScanError(f"{path} gives some views a SourceToDetectorDistance, and others parallel rays")
    return RtkGeometry(angles, sources, detectors, float(radii.max()), has_jaws)


def _number(element: ElementTree.Element, path: Path) -> float:
    text = (element.text or "").strip()
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", text, re.IGNORECASE):
        raise ScanError(f"{element.tag} in {path} is {text!r}, which is no number")
    return float(text)
