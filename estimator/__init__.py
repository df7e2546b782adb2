"""Mathematics on arrays: the machine model, the observer and the verdict."""

from typing import TYPE_CHECKING

from .errors import InputError
from .estimate import Estimate
from .machine import Machine
from .samples import SampleBlock
from .settings import Calibration, DetectorSettings

if TYPE_CHECKING:
    from .detector import Detector

__all__ = [
    "Calibration",
    "Detector",
    "DetectorSettings",
    "Estimate",
    "InputError",
    "Machine",
    "SampleBlock",
]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that reading a config or a message needs neither numba nor CasADi.
    if name == "Detector":
        from .detector import Detector

        return Detector
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
