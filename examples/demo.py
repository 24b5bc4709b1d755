"""Fit 1/s on [1, 10] by a sum of two exponentials, in the minimax sense."""

import numpy as np

import goldstein
from goldstein.applications import ExponentialSumFit

error = ExponentialSumFit(lambda s: 1 / s, (1, 10))
result = goldstein.minimize(
    error, np.zeros(4), jac=True, method="cutting-plane", delta=1e-8, eps=1e-8, rng=0
)
verified = result.success and result.certificate.verify(error)

a1, b1, a2, b2 = result.x
print(f"1/s ~ {a1:.6f} exp(-{b1:.6f} s) + {a2:.6f} exp(-{b2:.6f} s) on [1, 10]")
print(f"point:       {result.x}")
print(f"value:       {result.fun:.5e} (the best known is 8.75226e-03)")
print(f"evaluations: {result.nfev}")
print(f"certificate: {result.certificate}")
print(f"verified:    {verified}")
if not verified:
    raise SystemExit(result.message)
