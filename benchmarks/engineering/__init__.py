"""Models from other fields of engineering, as users write them: in SI units, with no scaling.

Each has a file here, and a function below that draws its points and gives their exact outputs.
An output of NaN means that the point has no solution.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize.elementwise import find_root

from ..draws import Dice, Points
from ..peers.answer import Array

Case = tuple[Points, Points]  # parameters, and outputs
CASES: dict[str, Callable[[Dice], Case]] = {}


def case(function: Callable[[Dice], Case]) -> Callable[[Dice], Case]:
    CASES[function.__name__] = function
    return function


def model_file(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.toml")


def _root(
    function: Callable[..., Array], low: Array | float, high: Array | float, *arguments: Array
) -> Array:
    found = find_root(function, (low, high), args=arguments)
    return np.where(found.success, found.x, np.nan)


@case
def radiating_fin(dice: Dice) -> Case:
    k, area, perimeter = dice.log(0.1, 400), dice.log(1e-8, 1e-2), dice.log(1e-3, 1)
    eps, base = dice.linear(0.02, 1), dice.log(50, 3000)
    heat = np.sqrt(0.4 * k * area * eps * 5.67e-8 * perimeter * base**5)
    return {"k": k, "A": area, "P": perimeter, "eps": eps, "T0": base}, {"heat": heat}


@case
def furnace_wall(dice: Dice) -> Case:
    k0, b, length = dice.log(0.01, 50), dice.log(1e-5, 4e-3), dice.log(1e-3, 2)
    h, hot = dice.log(1, 1e4), dice.linear(320, 2500)

    def imbalance(t: Array, k0: Array, b: Array, length: Array, h: Array, hot: Array) -> Array:
        conducted = k0 * np.exp(b * t) * np.expm1(b * (hot - t)) / (b * length)
        return conducted - h * (t - 300) - 5e-8 * (t**4 - 300.0**4)

    surface = _root(imbalance, 300.0, hot, k0, b, length, h, hot)
    return {"k0": k0, "b": b, "L": length, "h": h, "Tf": hot}, {"surface": surface}


@case
def lagged_pipe(dice: Dice) -> Case:
    r0, steel, wool = dice.log(2e-3, 2), dice.log(1e-4, 0.05), dice.log(1e-5, 0.5)
    k, h = dice.log(1e-3, 1), dice.log(1, 1e4)
    r1, r2 = r0 + steel, r0 + steel + wool
    resistance = np.log1p(steel / r0) / 45 + np.log1p(wool / r1) / k + np.log1p(1e-3 / r2) / 200
    loss = 160 / (resistance + 1 / (h * (r2 + 1e-3)))
    return {"r0": r0, "steel": steel, "wool": wool, "k_wool": k, "h": h}, {"loss": loss}


@case
def rail(dice: Dice) -> Case:
    stiffness, bed, force = dice.log(1e-6, 1e10), dice.log(1e2, 1e10), dice.log(1e-3, 1e6)
    wave = (bed / (4 * stiffness)) ** 0.25
    moment = force / wave * np.exp(-np.pi / 4) * np.sqrt(0.5)
    return {"EI": stiffness, "k": bed, "F": force}, {
        "sag": 2 * force * wave / bed,
        "moment": moment,
    }


@case
def tapered_column(dice: Dice) -> Case:
    stiffness, length, taper = dice.log(1e-3, 1e10), dice.log(0.01, 100), dice.linear(-0.9, 5)
    load = stiffness * (np.pi * (1 + taper) / length) ** 2
    return {"EI": stiffness, "L": length, "taper": taper}, {"load": load}


@case
def cable(dice: Dice) -> Case:
    span, z, weight = dice.log(1, 3000), dice.log(0.02, 4), dice.log(0.1, 1e5)
    outputs = {"tension": weight * span / (2 * z), "sag": span / z * np.sinh(z / 2) ** 2}
    return {"span": span, "slack": np.sinh(z) / z - 1, "weight": weight}, outputs


def _pad(dice: Dice) -> Points:
    film = {"L": dice.log(1e-4, 1), "h0": dice.log(1e-8, 1e-3), "tilt": dice.log(1e-3, 1e3)}
    return film | {"mu": dice.log(1e-5, 10), "U": dice.log(0.01, 100)}


@case
def slider_bearing(dice: Dice) -> Case:
    pad = _pad(dice)
    length, gap, tilt, mu, speed = pad.values()
    peak = 1.5 * mu * speed * length * tilt / (gap**2 * (1 + tilt) * (2 + tilt))
    return pad, {"peak": peak, "place": length * (1 + tilt) / (2 + tilt)}


@case
def step_bearing(dice: Dice) -> Case:
    pad, share = _pad(dice), dice.linear(0.001, 0.999)
    length, gap, tilt, mu, speed = pad.values()
    peak = 6 * mu * speed * length * tilt / (gap**2 * ((1 + tilt) ** 3 / share + 1 / (1 - share)))
    return pad | {"share": share}, {"load": peak * length / 2}


@case
def mos_capacitor(dice: Dice) -> Case:
    doping, surface = dice.log(1e19, 1e26), dice.linear(-1, 0.4)
    energy = 2 * 1.6e-19 * doping / 1.04e-10 * (0.0259 * np.expm1(surface / 0.0259) - surface)
    return {"N": doping, "Vs": surface}, {"field": np.sign(surface) * np.sqrt(energy)}


@case
def vacuum_diode(dice: Dice) -> Case:
    gap, voltage = dice.log(1e-6, 0.1), dice.log(1, 1e5)
    current = 4 / 9 * 8.854e-12 * np.sqrt(3.518e11) * voltage**1.5 / gap**2
    return {"gap": gap, "Va": voltage}, {"J": current}


@case
def aquifer(dice: Dice) -> Case:
    k, rain, length = dice.log(1e-8, 1e-2), dice.log(1e-10, 1e-6), dice.log(5, 5000)
    h0 = dice.log(0.05, 50)
    h1 = h0 * dice.log(1.01, 30)
    middle = np.sqrt((h0**2 + h1**2) / 2 + rain * length**2 / (4 * k))
    outflow = k * (h1**2 - h0**2) / (2 * length) + rain * length / 2
    points = {"K": k, "rain": rain, "L": length, "h0": h0, "h1": h1}
    return points, {"middle": middle, "outflow": outflow}


@case
def hartmann_flow(dice: Dice) -> Case:
    half, field, gradient = dice.log(1e-3, 1), dice.log(1e-2, 20), dice.log(1, 1e7)
    hartmann = half * field * np.sqrt(1e6 / 1.5e-3)
    share = np.tanh(hartmann) / hartmann
    flow = 2 * half * gradient / (1e6 * field**2) * (1 - share)
    return {"a": half, "B": field, "G": gradient}, {"flow": flow, "shear": gradient * half * share}


@case
def stefan_tube(dice: Dice) -> Case:
    length, mobility, drive = dice.log(1e-4, 1), dice.log(1e-5, 1e-2), dice.log(1e-6, 12)
    return {"L": length, "cD": mobility, "y0": -np.expm1(-drive)}, {
        "flux": mobility * drive / length
    }


@case
def heat_exchanger(dice: Dice) -> Case:
    length, conductance = dice.log(0.1, 100), dice.log(1, 1e5)
    hot, cold = dice.log(10, 1e5), dice.log(10, 1e5)
    least, ratio = np.minimum(hot, cold), np.minimum(hot, cold) / np.maximum(hot, cold)
    gained = -np.expm1(-conductance * length / least * (1 - ratio))
    duty = 130 * least * gained / (1 - ratio + ratio * gained)
    return {"L": length, "UP": conductance, "Ch": hot, "Cc": cold}, {"duty": duty}


@case
def gas_pipeline(dice: Dice) -> Case:
    length, bore = dice.log(1e4, 1e6), dice.log(0.01, 1)
    inlet, ratio = dice.log(2e5, 2e7), dice.linear(0.12, 0.999)
    flux = inlet * np.sqrt((1 - ratio**2) / (1.5e5 * (0.01 * length / bore - 2 * np.log(ratio))))
    return {"L": length, "D": bore, "p1": inlet, "ratio": ratio}, {"G": flux}


@case
def sheared_oil(dice: Dice) -> Case:
    gap, mu, b, nahme = (
        dice.log(1e-6, 1e-2),
        dice.log(1e-3, 1e3),
        dice.log(5e-3, 0.1),
        dice.log(0.01, 10),
    )
    z = _root(lambda z, n: 8 * (z / np.cosh(z)) ** 2 - n, 0.0, 1.1996786402577337, nahme)
    points = {"gap": gap, "stress": np.sqrt(nahme * 0.14 * mu / b) / gap, "mu": mu, "b": b}
    return points, {"heat": 0.14 * 4 * z * np.tanh(z) / (b * gap)}


@case
def porous_electrode(dice: Dice) -> Case:
    length, kappa, exchange = dice.log(1e-6, 1e-2), dice.log(0.01, 100), dice.log(1e-2, 1e8)
    angle = np.pi / 2 * (1 - dice.log(1e-4, 0.999))
    current = 0.1 * kappa * angle * np.tan(angle) / length
    front = 0.05 * np.log(0.1 * kappa / exchange * (angle / (length * np.cos(angle))) ** 2)
    return {"L": length, "kappa": kappa, "ai0": exchange, "current": current}, {"front": front + 3}


@case
def tissue(dice: Dice) -> Case:
    length, diffusivity = dice.log(1e-6, 0.1), dice.log(1e-10, 3e-9)
    uptake, surface = dice.log(1e-5, 1), dice.log(1e-3, 1)
    flux = uptake * np.minimum(length, np.sqrt(2 * diffusivity * surface / uptake))
    return {"L": length, "D": diffusivity, "uptake": uptake, "c0": surface}, {"flux": flux}


@case
def meniscus(dice: Dice) -> Case:
    tension, density, angle = dice.log(1e-4, 2), dice.log(1, 2e4), dice.log(0.01, 1.5)
    area = tension / (density * 9.81)
    outputs = {"rise": np.sqrt(2 * area * (1 - np.sin(angle))), "volume": area * np.cos(angle)}
    return {"tension": tension, "density": density, "angle": angle}, outputs


@case
def ekman_layer(dice: Dice) -> Case:
    nu, f, stress = dice.log(1e-6, 10), dice.log(1e-6, 1), dice.log(1e-6, 1e-2)
    outputs = {"surface": stress / np.sqrt(2 * nu * f), "transport": -stress / f}
    return {"nu": nu, "f": f, "stress": stress}, outputs


@case
def laser_spot(dice: Dice) -> Case:
    length, place, power = dice.log(1e-3, 1), dice.linear(0.1, 0.9), dice.log(1e-4, 100)
    points = {"L": length, "place": place, "width": dice.log(1e-7, 1e-2), "power": power}
    return points, {"heat": power * (1 - place)}


@case
def river(dice: Dice) -> Case:
    speed, dispersion, decay = dice.log(1e-3, 3), dice.log(0.01, 1e3), dice.log(1e-7, 1e-3)
    peak = 1 / np.sqrt(speed**2 + 4 * decay * dispersion)
    return {"U": speed, "D": dispersion, "k": decay}, {"peak": peak, "total": 1 / decay}
