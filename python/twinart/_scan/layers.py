"""What is done to whole rows once they are line integrals: resampling, the phase filter, and then hardening."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from .._io.readers.errors import ScanError
from .._prepare.filters.hardening import Linearised
from .._prepare.filters.phase import Retrieved, Spectra
from .._prepare.filters.resampling import Motion, Resampled, Slant
from .._prepare.gaps import Bridged
from .._prepare.slices import Slices
from .._support.types import Array
from .optics import Optics

#: Line integrals beyond this are no logarithms of a measured transmission.
OPAQUE = 15.0


@dataclass(frozen=True)
class Layers:
    rows: Slices
    motion: Motion
    optics: Optics
    #: Of the phase filter, in columns; and the coefficient of hardening. At 0 neither does anything.
    length: float = 0.0
    hardening: float = 0.0
    slant: Slant | None = None
    #: Whether the rows have NaN where no reading was made.
    has_gaps: bool = False
    #: Shared by all lengths, as long as the rows and the motion stay.
    spectra: Spectra = field(default_factory=Spectra)

    @property
    def source(self) -> Slices:
        source, motion = self.rows, self.motion
        source = Resampled(source, motion) if motion.roll or motion.shifts is not None else source
        source = Resampled(source, self.slant) if self.slant else source
        source = Retrieved(source, self.length, motion.aspect, self.spectra, self.has_gaps) if self.length else source
        return Linearised(source, self.hardening) if self.hardening else source

    def row(self, number: int, threads: int) -> Array:
        """[view, 1, detector], with any gaps bridged."""
        return Bridged(self.source).read(number, number + 1, threads)[0]

    def with_ratio(self, ratio: float) -> Layers:
        """With the phase filter for this δ/β."""
        if (length := self.optics.length(ratio) if ratio else 0.0) > self.rows.shape[2] / 4:
            raise ScanError(
                f"δ/β = {ratio:g} at {self.optics} makes a phase filter of {length:.3g} pixels, which would blur "
                "all of the object; check that --energy is in keV, and --distance and --pixel-size in mm"
            )
        return replace(self, length=length)
