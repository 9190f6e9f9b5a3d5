"""Lensing by direct quadrature over the ellipses of a convergence (Schramm 1990), with no Gaussians."""

import numpy as np
from scipy.interpolate import make_interp_spline

# ln(rho / R): even panels toward the centre, and shrinking ones toward the point's own ellipse, near
# which a thin lens's integrand is almost singular.
_EDGES = np.r_[-70:-12:2, -12:-2.4:49j, -2.3:-0.8:16j, -0.76:-0.04:19j, -0.02 * 0.5 ** np.arange(6), 0]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)
_FRACTION = np.exp((_EDGES[:-1, None] + np.diff(_EDGES)[:, None] * (_NODES + 1) / 2).ravel())
_STEP = (np.diff(_EDGES)[:, None] * _WEIGHTS / 2).ravel()


def ellipticity(q, angle):
    modulus = (1 - q) / (1 + q)
    return {"e1": modulus * np.cos(2 * angle), "e2": modulus * np.sin(2 * angle)}


def lens(kappa, x, y, q, angle):
    """The potential, deflection (2, n) and Hessian (4, n) of kappa(R), with R**2 = q x**2 + y**2 / q."""
    turn = np.exp(1j * angle)
    z = (np.asarray(x) + 1j * np.asarray(y)) / turn
    R = np.sqrt(q * z.real**2 + z.imag**2 / q)
    rho = R[:, None] * _FRACTION
    # Each thin ellipse deflects outside itself as mass / sqrt(z**2 - focus**2), and not at all inside.
    mass = 2 * kappa(rho) * rho**2 * _STEP
    root = z[:, None] * np.sqrt(1 - (1 - q * q) / q * (rho / z[:, None]) ** 2)
    psi = (mass * np.log(abs(z[:, None] + root) / (rho * (q**0.5 + q**-0.5)))).sum(axis=1)
    alpha = (mass / root).sum(axis=1).conj() * turn
    normal = q * z.real - 1j * z.imag / q
    local = kappa(R)
    gamma = (
        local * normal / (q * z.real + 1j * z.imag / q) - z * (mass / root**3).sum(axis=1)
    ).conj() * turn**2
    hessian = np.array([local + gamma.real, gamma.imag, gamma.imag, local - gamma.real])
    return psi, np.array([alpha.real, alpha.imag]), hessian


def projected(density, scale):
    """The line-of-sight integral of density(r), as a function of projected radius."""
    log_R = np.arange(-30, 9, 0.03)
    t = np.arange(0, 58, 0.07)
    r = scale * np.exp(log_R)[:, None] * np.cosh(t)
    with np.errstate(over="ignore"):
        integrand = density(r) * r
    log_kappa = np.log(np.maximum(0.07 * (2 * integrand.sum(axis=1) - integrand[:, 0]), 1e-300))
    spline, slope = make_interp_spline(log_R, log_kappa, k=7), (log_kappa[1] - log_kappa[0]) / 0.03

    def kappa(R):
        at = np.log(R / scale)
        return np.exp(spline(np.maximum(at, log_R[0])) + slope * np.minimum(at - log_R[0], 0))

    return kappa


def points(scale, angle, count=48):
    """From 1e-3 to 100 scale radii: along the major axis, along the minor one, and all around."""
    radii = scale * np.geomspace(1e-3, 100, count)
    directions = angle + np.concatenate([np.zeros(count), np.full(count, np.pi / 2), 2.4 * np.arange(count)])
    return np.tile(radii, 3) * np.cos(directions), np.tile(radii, 3) * np.sin(directions)


def worst(values, truth):
    """The largest relative error, by the norm over components."""
    values, truth = np.atleast_2d(values), np.atleast_2d(truth)
    return (np.linalg.norm(values - truth, axis=0) / np.linalg.norm(truth, axis=0)).max()


def errors(model, kwargs, kappa, scale, q, angle=0.4):
    """A one-component LensModel's worst errors in potential differences, the deflection and the Hessian."""
    x, y = (np.append(each, each[0] / 2) for each in points(scale, angle))
    kwargs = [{**kwargs, **ellipticity(q, angle)}]
    psi, alpha, hessian = lens(kappa, x, y, q, angle)
    potential = model.potential(x, y, kwargs)
    return np.array(
        [
            worst(potential[:-1] - potential[-1], psi[:-1] - psi[-1]),
            worst(np.array(model.alpha(x, y, kwargs))[:, :-1], alpha[:, :-1]),
            worst(np.array(model.hessian(x, y, kwargs))[:, :-1], hessian[:, :-1]),
        ]
    )
