"""Machines from a drone's to a bus's, with real iron, and the inverters that feed them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ...estimator.model.machine import Machine
from ..drive import Iron
from ..scenario import Scenario

_RATES_HZ = (4e3, 5e3, 8e3, 10e3, 12e3, 16e3, 20e3, 25e3, 32e3, 40e3)
_POLE_PAIRS = (2, 2, 3, 3, 4, 4, 4, 5, 6, 7, 8, 10, 11, 14, 15, 23)
_FASTEST_RPM = 12_000
_SAMPLES_A_PERIOD = (13, 160)  # at rated speed; the fewest leave 8 at the top of field weakening
_MOST_RIPPLE = 1.5  # rated currents that the whole bus would add in one period


@dataclass(frozen=True)
class RandomMachine:
    nameplate: Machine
    iron: Iron
    sample_rate_hz: float
    dead_time_share: float
    discontinuous: bool
    loop_rad_per_period: float
    resistance: float
    """A factor on the nameplate's."""

    def fitted_to(self, scenario: Scenario) -> Scenario:
        """A drive of the nameplate, given this iron and this inverter."""
        real = scenario.deviations
        along_q = real.inductance_q / _datasheet_share(self.iron.saturation)
        inverter = replace(
            scenario.inverter,
            dead_time_share=self.dead_time_share,
            modulation="discontinuous" if self.discontinuous else "continuous",
            max_bandwidth_rad_s=self.loop_rad_per_period * scenario.control_rate_hz,
        )
        deviations = replace(real, inductance_q=along_q, resistance=self.resistance)
        return replace(scenario, iron=self.iron, inverter=inverter, deviations=deviations)


def within(random: Generator, bound: float) -> float:
    """From -bound to bound, and at one end or the other a third of the time."""
    return bound * min(max(random.uniform(-1.5, 1.5), -1.0), 1.0)


def spread(random: Generator, least: float, most: float) -> float:
    return math.exp(random.uniform(math.log(least), math.log(most)))


def _datasheet_share(saturation: float) -> float:
    """A datasheet's one q inductance is taken at part load, so lies below the unsaturated one."""
    return 1 - saturation / 3


def draw_machine(random: Generator) -> RandomMachine:
    size = random.random()
    power_va = 150 * 2000**size
    bus_v = min(16 * 50**size * spread(random, 0.75, 3), 800)
    pole_pairs = int(random.choice(_POLE_PAIRS))
    rated_hz = min(spread(random, 50, 1000 * 0.35**size), _FASTEST_RPM / 60 * pole_pairs)
    saliency = 1.0 if random.random() < 0.3 else spread(random, 1, 6)
    saturation = random.uniform(0.15, 0.5) if random.random() < 0.75 else 0.0
    # Each axis's flux at rated current, as a share of the magnets'.
    along_d = spread(random, 0.15 * saliency**0.6, min(1.2, 4 / saliency))
    along_q = saliency * along_d

    phase_v = random.uniform(0.7, 0.9) * bus_v / math.sqrt(3)
    rated_a = power_va / (1.5 * phase_v)
    resistive = 0.08 * 0.125**size * spread(random, 0.6, 1.6)
    angles = np.linspace(0, math.pi / 2, 31)
    currents = 1j * np.exp(1j * angles)
    fluxes = 1 + along_d * currents.real + 1j * along_q * (1 - saturation) * currents.imag
    at_rating = float(abs(fluxes[np.argmax((fluxes.conj() * currents).imag)]))
    flux_wb = (1 - resistive) * phase_v / (math.tau * rated_hz * at_rating)
    d_h = along_d * flux_wb / rated_a
    nameplate = Machine(
        pole_pairs,
        resistive * phase_v / rated_a,
        d_h,
        d_h * saliency * _datasheet_share(saturation),
        flux_wb,
        rated_a,
        60 * rated_hz / pole_pairs,
        inductance_zero_h=d_h * random.uniform(0.03, 0.12),
        bus_voltage_v=bus_v,
    )
    least_hz = max(_SAMPLES_A_PERIOD[0] * rated_hz, bus_v / (_MOST_RIPPLE * d_h * rated_a))
    rates_hz = [rate for rate in _RATES_HZ if rate >= least_hz] or [_RATES_HZ[-1]]
    rates_hz = [rate for rate in rates_hz if rate <= _SAMPLES_A_PERIOD[1] * rated_hz] or rates_hz
    return RandomMachine(
        nameplate,
        _draw_iron(random, saturation, along_q),
        sample_rate_hz=float(random.choice(rates_hz)),
        dead_time_share=0.006 + within(random, 0.006),
        discontinuous=random.random() < 0.25,
        loop_rad_per_period=spread(random, 0.05, 0.25),
        resistance=1 + within(random, 0.1),
    )


def _draw_iron(random: Generator, saturation: float, along_q: float) -> Iron:
    # Reciprocity ties the magnets' lost flux to what d current does to the q inductance.
    coupling = random.uniform(0.05, 0.35) * (1 - saturation) ** 2 / (2 - saturation)
    return Iron(
        saturation=saturation,
        cross_saturation=min(coupling * along_q, 0.15) if saturation else 0.0,
        saturated_inductance=random.uniform(0.1, 0.25),
        loss_share=random.uniform(0, 0.025),
        slot_order=int(random.choice([6, 12])),
        slot_emf=within(random, 0.015),
        slot_inductance=within(random, 0.015),
    )
