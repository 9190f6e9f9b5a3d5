"""The Jeans equations by brute force, with no Gaussians and nothing from the package under test.

Units: arcsec, masses in arcsec**2 of convergence, G = 1. Every integral is over a dense grid.
"""

import numpy as np
from astropy import units
from astropy.constants import G, c
from scipy.interpolate import CubicSpline, RectBivariateSpline, make_interp_spline
from scipy.ndimage import map_coordinates
from scipy.special import ndtr
from scipy.stats import ncx2

COSMO = {"d_d": 1259.0, "d_s": 1727.0, "d_ds": 1097.0}  # about z = 0.5 and 2, in Mpc
KM2_PER_ARCSEC = c.to_value("km/s") ** 2 * COSMO["d_s"] / COSMO["d_ds"] / (4 * np.pi) * np.radians(1 / 3600)
_ARCSEC = COSMO["d_d"] * units.Mpc * np.radians(1 / 3600)
SOLAR_MASSES = (KM2_PER_ARCSEC * (units.km / units.s) ** 2 * _ARCSEC / G).to_value("M_sun")  # per arcsec**2
FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


def sersic_density(amplitude, radius, n):
    """Abel's deprojection of a Sersic profile."""
    b, log_r, t = 1.9992 * n - 0.3271, np.linspace(-30, 16, 4000), np.arange(0.02, 50, 0.04)
    R = np.exp(log_r)[:, None] * np.cosh(t)
    x = (R / radius) ** (1 / n)
    table = 0.04 * np.sum(b / n * x / R * np.exp(b - b * x), axis=1) / np.pi
    spline = CubicSpline(log_r[table > 1e-100], np.log(table[table > 1e-100]))
    end = np.exp(spline.x[-1])
    return lambda r: amplitude * np.exp(spline(np.log(np.clip(r, 1e-13, end)))) * (r < end)


def nfw_density(Rs, alpha_Rs):
    return lambda r: alpha_Rs / (4 * Rs**2 * (1 - np.log(2))) / (r / Rs * (1 + r / Rs) ** 2)


def gaussian_density(masses, widths):
    def density(r):
        terms = zip(masses, widths, strict=True)
        return sum(m / (2 * np.pi * s * s) ** 1.5 * np.exp(-0.5 * (r / s) ** 2) for m, s in terms)

    return density


def spherical(density, light, beta, point_mass=0.0):
    """A function from the sky to surface brightness, and that times the second moment."""
    x = np.linspace(np.log(1e-10), np.log(1e6), 12000)
    r = np.exp(x)
    mass = point_mass + CubicSpline(x, 4 * np.pi * r**3 * density(r)).antiderivative()(x)
    f = np.exp(CubicSpline(x, 2 * beta(r) + 0 * r).antiderivative()(x))
    outside = CubicSpline(-x[::-1], (f * light(r) * mass / r)[::-1]).antiderivative()(-x)
    pressure = CubicSpline(x, outside / f)

    log_R, t = np.linspace(np.log(1e-9), np.log(1e4), 2000), np.arange(0.025, 36, 0.05)
    R = np.exp(log_R)[:, None]
    along = np.minimum(R * np.cosh(t), r[-1])
    dz = 2 * 0.05 * along * (along < r[-1])
    brightness = np.sum(light(along) * dz, axis=1)
    moment = np.sum((1 - beta(along) * (R / along) ** 2) * pressure(np.log(along)) * dz, axis=1)
    spline = CubicSpline(log_R, [brightness, moment], axis=1)
    return lambda x, y: spline(np.log(np.hypot(x, y)))


def axisymmetric(masses, lights, inclination, point_mass=0.0, aligned="axi_cyl", prolate=False, fine=1):
    """The same for spheroids, with x along the major axis and ``inclination`` in degrees.

    ``masses`` has a (round density, observed axis ratio) for each component, and ``lights`` adds its beta: a
    number, or a function of r ("axi_sph") or of z ("axi_cyl"). ``fine`` multiplies the lines of sight, and
    the points along each.
    """
    sin, cos = np.sin(np.radians(inclination)), np.cos(np.radians(inclination))

    def spheroid(density, observed):
        q = 1 / observed if prolate else observed
        intrinsic = np.sqrt(q * q - cos * cos) / sin
        return lambda m: q**1.5 / intrinsic * density(np.sqrt(q) * m), intrinsic

    forces = _forces([spheroid(*component) for component in masses], point_mass)
    log_sky = np.concatenate([np.arange(np.log(1e-8), -3.2, 0.3), np.arange(-3, np.log(40), 0.1)])
    angles, dt = np.linspace(0, np.pi / 2, 24 * fine + 1), 0.14 / fine
    radius, t = np.exp(log_sky)[:, None, None], np.arange(-24, 24, dt)
    x, y, depth, dz = np.broadcast_arrays(
        radius * np.cos(angles)[:, None],
        radius * np.sin(angles)[:, None],
        radius * np.sinh(t),
        dt * radius * np.cosh(t),
    )
    inside = np.abs(depth) < 0.5 * np.exp(_LOG[-1])
    x, y, depth = x[inside], y[inside], depth[inside]
    R, z = np.hypot(x, y * cos - depth * sin) + 1e-20, np.abs(y * sin + depth * cos) + 1e-20
    to_r, to_phi = depth**2 / (R * R + z * z), (x * sin / R) ** 2

    along_sight = np.zeros((2, *dz.shape))
    for density, observed, beta in lights:
        profile, q = spheroid(density, observed)

        def curve(r, beta=beta):
            return (beta(r) if callable(beta) else beta) + 0 * r

        def light(R, z, profile=profile, q=q):
            return profile(np.hypot(R, z / q))

        stars, (F_R, F_z) = light(R, z), forces(R, z)
        if aligned == "axi_cyl":
            P, slope, _ = _pressure(light, forces, lambda r: 0 * r, R, z)
            b = 1 / (1 - curve(z))
            moment = P * (cos**2 + b * sin**2) + (b * slope + stars * R * R * F_R) * to_phi
        else:
            P, slope, foot = _pressure(light, forces, curve, R, z)
            kept = 1 - curve(np.hypot(R, z))
            # R dP/dR at fixed r, from the slope at fixed zeta and the integrand
            sideways = (slope + stars * F_z * foot**2) / (1 - curve(foot))
            azimuthal = kept * (P + sideways) + stars * R * R * (F_R - F_z)
            moment = P * (to_r + kept * (1 - to_r - to_phi)) + azimuthal * to_phi
        along_sight[:, inside] += stars, moment
    images = [RectBivariateSpline(log_sky, angles, v, kx=5, ky=5) for v in np.sum(along_sight * dz, axis=3)]

    def image(x, y):
        x, y = (y, x) if prolate else (x, y)
        return np.array(
            [each.ev(np.log(np.hypot(x, y)), np.arctan2(np.abs(y), np.abs(x))) for each in images]
        )

    return image


_LOG = np.arange(np.log(1e-10), np.log(1e5), 0.07)


def _at(table, axes, *points):
    """A quintic spline through a table on evenly spaced axes, and constant beyond them."""
    places = [
        (np.clip(at, axis[0], axis[-1]) - axis[0]) / (axis[1] - axis[0])
        for at, axis in zip(points, axes, strict=True)
    ]
    return map_coordinates(table, places, order=5, mode="nearest")


def _forces(spheroids, point_mass):
    """A function from (R, z) to dPhi/dR over R and dPhi/dz over z, from the sum over homoeoids."""
    axes = np.arange(-25, 14, 0.12), np.arange(-9, 9, 0.2)  # ln r and ln(z / R)
    r, slope = np.meshgrid(*map(np.exp, axes), indexing="ij")
    R = r / np.hypot(1, slope)
    tables = point_mass / r**3 + np.zeros((2, 1, 1))
    for density, q in spheroids:
        for tau in np.arange(-24, 16, 0.25):  # u = expit(tau)
            u = 1 / (1 + np.exp(-tau))
            w = 1 / (1 - (1 - q * q) * u * u)
            shell = np.pi * q * density(u * R * np.sqrt(1 + w * slope**2)) * np.sqrt(w) * u**3 * (1 - u)
            tables += shell, w * shell
    return lambda R, z: [
        np.exp(_at(np.log(each), axes, np.log(np.hypot(R, z)), np.log(z / R))) for each in tables
    ]


def _pressure(light, forces, beta, R, z):
    """The radial pressure P at (R, z), from a table along whole characteristics.

    With ``f = exp(2 integral of beta dln r)``, a characteristic keeps ``R**2 / f(r)``. It is named by the
    radius of its foot in the plane, and followed in ``zeta = sqrt(r**2 - foot**2)``; for beta = 0 these are
    R and z. Also returns the derivative of ``f P`` by ln(foot) at fixed zeta, over f, and the foot.
    """
    x = np.linspace(-45, 13, 6000)
    log_ratio = CubicSpline(x, CubicSpline(-x[::-1], 2 - 2 * beta(np.exp(x[::-1]))).antiderivative()(-x))
    foot, zeta = np.meshgrid(np.exp(_LOG), np.exp(_LOG), indexing="ij")
    r = np.hypot(foot, zeta)
    log_s = log_ratio(np.log(r)) - log_ratio(np.log(foot))  # ln(R**2 / r**2); log_ratio is ln(f / r**2)
    f, at = (
        r * r * np.exp(log_ratio(np.log(r))),
        (r * np.exp(log_s / 2), r * np.sqrt(1e-30 + np.abs(np.expm1(log_s)))),
    )
    integrand = (f * light(*at) * forces(*at)[1] * zeta**2)[:, ::-1]
    outside = make_interp_spline(-_LOG[::-1], integrand, k=5, axis=1).antiderivative()(-_LOG)
    slope = make_interp_spline(_LOG, outside, k=5)(_LOG, nu=1)

    r = np.hypot(R, z)
    wanted = log_ratio(np.log(r)) + np.log1p((z / R) ** 2)
    log_foot = np.interp(-wanted, -log_ratio(x), x)
    log_foot = np.clip(log_foot - (log_ratio(log_foot) - wanted) / log_ratio(log_foot, 1), x[0], np.log(r))
    points = log_foot, 0.5 * np.log(np.abs(r * r - np.exp(2 * log_foot)) + 1e-40)
    return *(_at(table / f, (_LOG, _LOG), *points) for table in (outside, slope)), np.exp(log_foot)


def observe(image, windows, reach=8.0, center=(0.0, 0.0), angle=0.0, step=0.04, spokes=192):
    """The dispersion in km/s through each window, a function of the sky, of a galaxy placed on that sky."""
    radius, phi = np.meshgrid(np.exp(np.arange(np.log(1e-8), np.log(reach), step)), np.arange(spokes) + 0.5)
    phi = phi * 2 * np.pi / spokes
    values = image(radius * np.cos(phi), radius * np.sin(phi)) * radius**2
    x, y = center[0] + radius * np.cos(phi + angle), center[1] + radius * np.sin(phi + angle)
    flux, moment = np.array([np.sum(values * window(x, y), axis=(1, 2)) for window in windows]).T
    return np.sqrt(KM2_PER_ARCSEC * moment / flux)


def rectangle(length, width, fwhm, center=(0.0, 0.0), angle=0.0):
    """The chance that Gaussian seeing puts a star's photon in a rectangle."""
    s = fwhm / FWHM_PER_SIGMA

    def window(x, y):
        turned = (x - center[0] + 1j * (y - center[1])) * np.exp(-1j * angle)
        u, v = turned.real, turned.imag
        along = ndtr((length / 2 - u) / s) - ndtr((-length / 2 - u) / s)
        return along * (ndtr((width / 2 - v) / s) - ndtr((-width / 2 - v) / s))

    return window


def annulus(r_in, r_out, fwhm, center=(0.0, 0.0)):
    """The chance that Gaussian seeing puts a star's photon in an annulus."""
    s = fwhm / FWHM_PER_SIGMA
    offsets = np.linspace(0, r_out + 8 * s, 400)
    inside = [ncx2.cdf((r / s) ** 2, 2, (offsets / s) ** 2) for r in (r_in, r_out)]
    spline = CubicSpline(offsets, inside[1] - inside[0])
    return lambda x, y: spline(np.minimum(np.hypot(x - center[0], y - center[1]), offsets[-1]))
