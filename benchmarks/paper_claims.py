"""The paper's two claims about speed, as ratios to a peer timed in the same run."""

from functools import partial

from threadpoolctl import threadpool_limits

from lenstronomy_gauss.paper.claims import EXAMPLES, Example, sersic
from lenstronomy_gauss.paper.fits import Fit

from .likelihood import walker
from .timing import duration, seconds, table


def decomposition_row():
    """Decomposing a Sersic profile whose index, near 1, changes on every call."""
    grid = EXAMPLES["Sersic n = 1"]

    def example(n):
        return Example(partial(sersic, n=n), grid.smallest, grid.largest)

    ours, peer = seconds(lambda n: example(n).fifteen_gaussians(), lambda n: example(n).mgefit(), rounds=11)
    ratio = f"{peer / ours:.0f} times faster"
    return "Sersic n = 1 into 15 Gaussians", duration(ours), f"`mgefit` {duration(peer)}", ratio


def likelihood_rows():
    """The mock's whole likelihood, at another draw from the posterior on every call."""

    def contender(fit):
        sequence = fit.best()
        return walker(sequence, sequence.likelihood_class)

    fits = {
        "`gaussian` likelihood": Fit("gaussian"),
        "`all_gaussian` likelihood": Fit("all_gaussian"),
        "`gaussian` likelihood, the paper's 15 Gaussians": Fit("gaussian", paper_gaussians=True),
    }
    peer, *times = seconds(*map(contender, [Fit("fiducial"), *fits.values()]), rounds=60)
    return [
        (name, duration(ours), f"`fiducial` {duration(peer)}", f"{ours / peer:.2f} times as long")
        for name, ours in zip(fits, times, strict=True)
    ]


def main():
    with threadpool_limits(1):
        rows = [decomposition_row(), *likelihood_rows()]
    table("The paper's claims of speed", ("one call", "ours", "peer", "ratio"), rows)
