"""What relates δ/β to the phase filter's length ℓ: ℓ² = λ z (δ/β) / 4π, at the object."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .._io.readers.errors import ScanError
from .._io.readers.raw import RawScan
from .._operators import Beam
from .._operators.volumes.vectors import Vectors
from .._support.units import millimetres
from .arguments import Arguments

#: A photon's wavelength in mm, times its energy in keV.
_WAVELENGTH = 1.239842e-6


@dataclass(frozen=True)
class Optics:
    """In keV and mm, with None for what is not known."""

    energy: float | None
    #: From the object to the detector.
    distance: float | None
    #: Of the columns as they are binned.
    pitch: float | None
    magnification: float
    #: The tube's voltage in kV, where the energy is a guess from that.
    voltage: float | None = None

    @classmethod
    def of(cls, raw: RawScan, arguments: Arguments, beam: Beam | Vectors) -> Optics:
        """The geometry's lengths are taken for mm, unless their unit is given."""
        has_pitch = bool({"detector_spacing", "pixel_size"} & set(raw.geometry | arguments.for_the_geometry))
        origin, detector = (beam.distances().get(name, 0.0) for name in ("source_origin", "source_detector"))
        unit = millimetres(arguments.unit) or 1.0
        voltage = None if arguments.energy or raw.energy else raw.voltage
        return cls(
            arguments.energy or raw.energy or (voltage and voltage / 2),
            arguments.distance or (unit * (detector - origin) if detector > origin else raw.distance),
            unit * beam.detector_spacing if has_pitch else None,
            detector / origin if origin else 1.0,
            voltage,
        )

    @property
    def missing(self) -> list[str]:
        """The flags that would supply it."""
        flags = {"--energy (keV)": self.energy, "--distance (mm)": self.distance, "--pixel-size (mm)": self.pitch}
        return [flag for flag, value in flags.items() if not value]

    @property
    def _squared_length(self) -> float:
        """In columns, for δ/β = 1. A cone divides both the distance and the pitch by its magnification."""
        if not (self.energy and self.distance and self.pitch):
            raise ScanError(
                f"a δ/β for --phase needs {' and '.join(self.missing)}, which the file does not give; "
                "--phase auto needs none of them"
            )
        return _WAVELENGTH / self.energy * self.distance * self.magnification / (4 * math.pi * self.pitch**2)

    def length(self, ratio: float) -> float:
        return math.sqrt(ratio * self._squared_length)

    def ratio(self, length: float) -> float:
        return length**2 / self._squared_length

    def __str__(self) -> str:
        guess = f" (half the tube's {self.voltage:g} kV)" if self.voltage else ""
        return f"{self.energy:.4g} keV{guess}, {self.distance:.4g} mm and pixels of {self.pitch:.4g} mm"
