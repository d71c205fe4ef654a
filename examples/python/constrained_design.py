"""Design the lightest tubular steel column that neither yields nor buckles under its load."""

import numpy as np

import thalweg

LOAD, LENGTH = 250e3, 4.0  # N, m
DENSITY, STIFFNESS, STRENGTH = 7850.0, 210e9, 250e6  # kg/m^3, Pa, Pa


def area(design):
    diameter, wall = design
    return np.pi * diameter * wall


def mass(design):
    return DENSITY * LENGTH * area(design)


def margins(design):
    """Each is positive when the column is safe."""
    diameter, wall = design
    inertia = area(design) * (diameter**2 + wall**2) / 8
    return [
        STRENGTH * area(design) / LOAD - 1,
        np.pi**2 * STIFFNESS * inertia / LENGTH**2 / LOAD - 1,
        1 - diameter / wall / 30,
    ]


result = thalweg.minimize(
    mass,
    x0=[0.2, 0.01],
    bounds=[(0.02, 0.5), (0.001, 0.03)],
    constraints={"type": "ineq", "fun": margins},
)

print(f"{result.method}: {result.message}")
print(f"diameter {1e3 * result.x[0]:.2f} mm, wall {1e3 * result.x[1]:.3f} mm, {result.fun:.2f} kg")
names = ("yielding", "buckling", "crumpling")
for name, margin, price in zip(names, margins(result.x), result.multipliers, strict=True):
    print(f"  {name:10} margin {abs(margin):6.1%}; 1% more would add {price / 100:.3f} kg")
