"""Quantile curves through dose-response data, of which a twentieth are wild."""

import numpy as np

import goldstein

rng = np.random.default_rng(0)
dose = np.linspace(0.1, 10, 300)


def model(p):
    return p["top"] * dose / (p["half"] + dose)


response = model({"top": 10, "half": 2}) * rng.normal(1, 0.12, len(dose))
response[::20] += rng.uniform(8, 20, 15)


def fitted(**loss):
    return goldstein.fit(lambda p: response - model(p), {"top": 5, "half": 1}, rng=0, **loss).x


curves = {quantile: fitted(loss="quantile", quantile=quantile) for quantile in (0.1, 0.5, 0.9)}
squares = fitted(loss="squared")
print("median:", curves[0.5], "\nleast squares:", squares)
