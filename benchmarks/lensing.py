"""Lensing beside its peers, through LensModel: a table of ratios, and a plot of error against time."""

from pathlib import Path

import matplotlib.pyplot as plt

from . import contenders as c
from .timing import duration, seconds, table

PLOT = Path(__file__).parent.parent / "docs" / "images" / "error-against-time.png"
MANY = 10_000
TOLERANCES = (1e-2, 1e-4, 1e-6, 1e-7)


def comparisons():
    """The work, its number of points, ours, the peer's name, and the peer."""
    for name, make in (("Sersic", c.sersic), ("NFW", c.nfw)):
        for work, method, points in [
            ("deflection", "alpha", MANY),
            ("Hessian", "hessian", MANY),
            ("deflection", "alpha", 4),
            ("potential", "potential", 4),
        ]:
            yield (
                f"{name} {work}",
                points,
                make(method=method),
                "lenstronomy's own",
                make(method=method, theirs=True),
            )
    for work, points, ours in [
        ("Sersic deflection", MANY, c.sersic()),
        ("Sersic deflection", 4, c.sersic()),
        ("Sersic deflection, q = 0.3", MANY, c.sersic(q=0.3)),
        ("Sersic deflection, n = 0.5", MANY, c.sersic(n=0.5)),
        ("User-defined deflection", MANY, c.user_defined()),
    ]:
        yield work, points, ours, "`CHAMELEON`", c.chameleon(ours.q)
    yield "NFW deflection", MANY, c.nfw(), "`NFW_ELLIPSE_CSE`", c.nfw(name="NFW_ELLIPSE_CSE")
    yield "NFW deflection", MANY, c.nfw(), "jaxtronomy `NFW_ELLIPSE_CSE`", c.jaxtronomy_nfw()
    yield "Sersic deflection", MANY, c.sersic(), "PyAutoGalaxy `mp.Sersic`", c.autogalaxy_sersic()
    yield "gNFW deflection", MANY, c.gnfw(), "PyAutoGalaxy `mp.gNFW`", c.autogalaxy_gnfw()


def main():
    rows = []
    for work, points, ours, name, peer in comparisons():
        if peer is not None:
            mine, theirs = seconds(ours.bind(*c.grid(points)), peer.bind(*c.grid(points)))
            rows.append(
                [
                    work,
                    f"{points:,}",
                    name,
                    duration(mine),
                    duration(theirs),
                    f"{float(f'{theirs / mine:.3g}'):g}",
                ]
            )
    table("Lensing", ["quantity", "points", "comparison", "ours", "theirs", "times faster"], rows)


def plot():
    families = {
        "Sersic": (c.sersic, {"PyAutoGalaxy": c.autogalaxy_sersic()}),
        "NFW": (
            c.nfw,
            {"lenstronomy CSE": c.nfw(name="NFW_ELLIPSE_CSE"), "jaxtronomy CSE": c.jaxtronomy_nfw()},
        ),
        "gNFW": (c.gnfw, {"PyAutoGalaxy": c.autogalaxy_gnfw()}),
    }
    if not all(peer for _, peers in families.values() for peer in peers.values()):
        print("\nThe manual's figure is left as it is, since a peer is not installed.")
        return
    everyone = {}
    for family, (make, peers) in families.items():
        everyone |= {(family, tolerance): make(tolerance=tolerance) for tolerance in TOLERANCES}
        peers = {"lenstronomy": make(theirs=True), **peers}
        everyone |= {(family, name): peer for name, peer in peers.items()}
    calls = [each.bind(*c.grid(MANY)) for each in (c.chameleon(), *everyone.values())]
    reference, *times = 1e3 * seconds(*calls, rounds=21)
    where = {key: (time, each.error()) for (key, each), time in zip(everyone.items(), times, strict=True)}

    figure, axis = plt.subplots(figsize=(8, 4), layout="constrained")
    colors = dict(zip(families, ("tab:orange", "tab:blue", "tab:green"), strict=True))
    for family, color in colors.items():
        line = zip(*(where[family, tolerance] for tolerance in TOLERANCES), strict=True)
        axis.loglog(*line, ".-", color=color, label=family)
        axis.plot(*where[family, 1e-6], "*", color=color, ms=15)
    for (family, name), point in where.items():
        if name not in TOLERANCES:
            axis.plot(*point, "s", color=colors[family])
            axis.annotate(name, point, (6, -3), textcoords="offset points", color=colors[family], fontsize=9)
    axis.axvline(reference, color="gray", ls=":", label="lenstronomy's analytic Chameleon")
    axis.plot([], [], "k*", ms=12, label="ours by default; lines vary the tolerance")
    axis.set(xlabel="time for the deflection of 10,000 points at q = 0.6 [ms]", ylabel="worst relative error")
    axis.set_xlim(right=axis.get_xlim()[1] * 4)
    axis.legend(loc="lower right", fontsize=9)
    figure.savefig(PLOT, dpi=100)
