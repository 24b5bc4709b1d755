"""An active car suspension with two sensors, that must serve a light and a heavy load.

The body, of mass M, rides on a spring k and a damper c, above a wheel of mass m on a tyre kt. The
road r moves the tyre, and an actuator pushes body and wheel apart with the force u, in kN:

    M b'' = -k (b - w) - c (b' - w') + 1000 u
    m w'' =  k (b - w) + c (b' - w') - 1000 u - kt (w - r)

Pass a file name to save the picture.
"""

import sys

import numpy as np

import goldstein
from goldstein.applications import Plant, design, hinf_norm


def quarter_car(M, m=60.0, k=16e3, c=1e3, kt=190e3):
    """The states are the travel b - w, b', the tyre's deflection w - r, and w'. r' disturbs."""
    A = np.array(
        [[0, 1, 0, -1], [-k / M, -c / M, 0, c / M], [0, 0, 0, 1], [k / m, c / m, -kt / m, -c / m]]
    )
    road, force = [0, 0, -1, 0], np.array([0, 1e3 / M, 0, -1e3 / m])
    # Errors: the body's acceleration, the travel, the tyre's deflection and the force, weighted.
    errors = np.vstack([A[1], [30, 0, 0, 0], [0, 0, 60, 0], np.zeros(4)])
    sensors = [[1, 0, 0, 0], [0, 1, 0, 0]]  # the travel, and the body's speed
    return Plant(A, road, force, errors, sensors, D12=[force[1], 0, 0, 0.5])


cars = [quarter_car(250), quarter_car(400)]
passive = max(hinf_norm(car)([0, 0])[0] for car in cars)
found = design(cars, max_gain=50, rng=0)
print(f"worst gain from the road: {passive:.2f} passive, {found.value:.2f} active")
print("u = K y with K =", found.controller.D.round(2))

if __name__ == "__main__" and sys.argv[1:]:
    goldstein.plot.closed_loop(cars[1], found).figure.savefig(sys.argv[1], bbox_inches="tight")
