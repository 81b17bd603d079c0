"""The models of real.yaml for PyMC, parameterised as in stan/. Each adds its variables to the open model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def schools(data):
    mu, tau, z = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5), pm.Normal("z", shape=data["rows"])
    pm.Normal("y", mu + tau * z, data["sigma"], observed=data["y"])


def radon(data):
    mu, tau, sigma = pm.Normal("mu", 0, 10), pm.HalfNormal("tau", 1), pm.HalfNormal("sigma", 1)
    a, b = mu + tau * pm.Normal("z", shape=data["J"]), pm.Normal("b", 0, 10, shape=2)
    mean = a[data["county_idx"] - 1] + b[0] * data["log_uppm"] + b[1] * data["floor_measure"]
    pm.Normal("log_radon", mean, sigma, observed=data["log_radon"])


def item_response(data):
    theta = pm.HalfCauchy("s_theta", 2) * pm.Normal("z_theta", shape=data["J"])
    a = pt.exp(pm.HalfCauchy("s_a", 2) * pm.Normal("z_a", shape=data["I"]))
    b = pm.Normal("b", pm.Normal("mu_b", 0, 5), pm.HalfCauchy("s_b", 2), shape=data["I"])
    pm.Bernoulli("y", logit_p=a[:, None] * (theta - b[:, None]), observed=data["y"])


def squared_exponential(points, amplitude, length, nugget):
    squares = np.subtract.outer(points, points) ** 2
    return amplitude**2 * pt.exp(squares * (-0.5 / length**2)) + nugget * np.eye(len(points))


def latent_gp(data):
    covariance = squared_exponential(data["x"], pm.HalfNormal("alpha", 2), pm.Gamma("rho", 25, 4), 1e-10)
    f = pm.Deterministic("f", pt.linalg.cholesky(covariance) @ pm.Normal("z", shape=data["N"]))
    pm.Poisson("k", pt.exp(f), observed=data["k"])


def nile(data):
    level = pm.Flat("level", shape=data["rows"], initval=data["value"])
    before = pt.concatenate([pm.Normal("first", 1100, 300)[None], level[:-1]])
    pm.Potential("walk", pm.logp(pm.Normal.dist(before, pm.HalfNormal("s_level", 100)), level))
    pm.Normal("value", level, pm.HalfNormal("s_obs", 200), observed=data["value"])


def exact_gp(data):
    amp, ell, sigma = pm.HalfNormal("amp", 60), pm.LogNormal("ell", 1.6, 0.5), pm.HalfNormal("sigma", 30)
    covariance = squared_exponential(data["times"], amp, ell, sigma**2)
    pm.MvNormal("accel", np.zeros(data["rows"]), covariance, observed=data["accel"])


def sleep(data):
    s, rho = pm.HalfNormal("s", 50, shape=2), pm.Uniform("rho", -1, 1)
    b0, b1 = pm.Normal("b0", 250, 100), pm.Normal("b1", 0, 50)
    intercept = pm.Normal("intercept", b0, s[0], shape=data["Subject_levels"])
    slope = pm.Normal("slope", b1 + rho * s[1] / s[0] * (intercept - b0), s[1] * pt.sqrt(1 - rho**2))
    subject = data["Subject_level"] - 1
    mean = intercept[subject] + slope[subject] * data["Days"]
    pm.Normal("Reaction", mean, pm.HalfNormal("sigma", 50), observed=data["Reaction"])
