"""What a sampled design can use of a specimen."""

from abc import ABC, abstractmethod

from dielast.simulate.constitutive.material import Material


class HasVoltageScale(ABC):
    """A pre-stressed specimen that takes a voltage alone, which `design.relative_voltage` draws."""

    @abstractmethod
    def voltage_scale(self, material: Material) -> float:
        """The voltage in kV whose Maxwell stress equals its pre-stress."""
