"""The Jeans equations by brute force, with no Gaussians and nothing from the package under test.

Units: arcsec, masses in arcsec**2 of convergence, G = 1. Every integral is over a dense grid.
"""

import numpy as np
from astropy import units
from astropy.constants import G, c
from scipy.interpolate import CubicSpline, RectBivariateSpline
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


def axisymmetric(masses, lights, inclination, point_mass=0.0):
    """The same for cylindrical alignment, with x along the major axis and ``inclination`` in degrees.

    ``masses`` has a (round density, observed axis ratio) for each component, and ``lights`` adds its beta.
    """
    sin, cos = np.sin(np.radians(inclination)), np.cos(np.radians(inclination))

    def oblate(density, q):
        intrinsic = np.sqrt(q * q - cos * cos) / sin
        return lambda m: q**1.5 / intrinsic * density(np.sqrt(q) * m), intrinsic

    log = np.arange(np.log(1e-7), np.log(1e4), 0.09)
    R, z = np.meshgrid(np.exp(log), np.exp(log), indexing="ij")
    force_R, force_z = point_mass * R / np.hypot(R, z) ** 3, point_mass * z / np.hypot(R, z) ** 3
    for density, q in (oblate(*component) for component in masses):
        for tau in np.arange(-12, 12, 0.33):  # the homoeoids, with u = expit(tau)
            u = 1 / (1 + np.exp(-tau))
            w = 1 / (1 - (1 - q * q) * u * u)
            shell = (
                4 * np.pi * q * density(u * np.sqrt(R * R + w * z * z)) * np.sqrt(w) * 0.33 * u**3 * (1 - u)
            )
            force_R, force_z = force_R + R * shell, force_z + w * z * shell

    light = vertical = radial = azimuthal = 0.0
    for density, observed, beta in lights:
        profile, q = oblate(density, observed)
        own = profile(np.hypot(R, z / q))
        own_z = CubicSpline(-log[::-1], (own * force_z * z)[:, ::-1], axis=1).antiderivative()(-log)
        own_R = own_z / (1 - beta)
        slope = RectBivariateSpline(log, log, own_R, kx=5)(log, log, dx=1)
        light, vertical, radial = light + own, vertical + own_z, radial + own_R
        azimuthal = azimuthal + own_R + slope + own * R * force_R
    splines = [RectBivariateSpline(log, log, table) for table in (light, vertical, radial, azimuthal)]

    log_sky, angles = np.arange(np.log(1e-6), np.log(40), 0.14), np.linspace(0, np.pi / 2, 19)
    radius, t = np.exp(log_sky)[:, None, None], np.arange(-17, 17, 0.2)
    x, y, depth = radius * np.cos(angles)[:, None], radius * np.sin(angles)[:, None], radius * np.sinh(t)
    cylinder, height = np.hypot(x, y * cos - depth * sin), np.abs(y * sin + depth * cos)
    at = [np.log(np.clip(value, R.min(), R.max())) for value in (cylinder, height)]
    stars, vz2, vR2, vphi2 = (spline.ev(*at) for spline in splines)
    toward = (x / np.maximum(cylinder, 1e-30)) ** 2
    along_sight = vz2 * cos**2 + sin**2 * (vR2 * (1 - toward) + vphi2 * toward)
    dz = 0.2 * radius * np.cosh(t) * (np.abs(depth) < R.max())
    images = [RectBivariateSpline(log_sky, angles, np.sum(v * dz, axis=2)) for v in (stars, along_sight)]
    return lambda x, y: np.array(
        [image.ev(np.log(np.hypot(x, y)), np.arctan2(np.abs(y), np.abs(x))) for image in images]
    )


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
