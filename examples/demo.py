"""Two certified fits: one by the paper's method alone, and one in raw units by the default."""

import numpy as np

import goldstein
from goldstein.applications import ExponentialSumFit

# 1/s on [1, 10] as a sum of two exponentials, in the minimax sense.
print("The paper's method: Algorithm 2, with MinNormCG and projections by cvxpy", flush=True)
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

# A robust trend on Unix time, where the slope is 1e9 times smaller than the intercept.
seconds = 1.7e9 + 3600 * np.arange(365.0)
readings = 20 + np.linspace(0, 5, 365) + np.random.default_rng(0).laplace(size=365)


def deviation(line: np.ndarray) -> tuple[float, np.ndarray]:
    residuals = line[0] + line[1] * seconds - readings
    return np.abs(residuals).mean(), np.mean(np.sign(residuals) * [np.ones(365), seconds], axis=1)


trend = goldstein.minimize(deviation, [0, 0], jac=True, rtol=1e-6, rng=0)
verified = trend.success and trend.certificate.verify(deviation)
print("\nThe default method, which adds quasi-Newton steps")
print(f"reading ~ {trend.x[0]:.2f} + {trend.x[1]:.6e} t, fitted in raw units")
print(f"value:       {trend.fun:.6f}, after {trend.nfev} evaluations")
print(f"certificate: {trend.certificate}")
print(f"verified:    {verified}")
if not verified:
    raise SystemExit(trend.message)
