"""The ``lenstronomy-gauss`` command."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path

from lenstronomy_gauss.files import Refusal
from lenstronomy_gauss.inference.pool import WorkerDied

STEPS = 2000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit status is 0 on success, 2 for bad input and 130 after Ctrl-C."""
    options = _parser().parse_args(argv)
    try:
        from lenstronomy_gauss.paper.reproduce import reproduce  # takes seconds, which --help need not wait

        reproduce(
            options.out,
            seed=options.seed,
            paper_gaussians=options.paper_gaussians,
            steps=None if options.quick else options.steps or STEPS,
            converge=options.steps is None,
            processes=options.processes,
            mpi=options.mpi,
            mock=options.mock,
        )
    except (Refusal, WorkerDied) as refusal:
        print(f"lenstronomy-gauss: error: {refusal}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nInterrupted. Every finished step is saved: the same command resumes.", file=sys.stderr)
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lenstronomy-gauss", description="Lensing and kinematics by Gaussian decomposition."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('lenstronomy-gauss')}")
    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "reproduce",
        help="reproduce Table 1 and the figures of Shajib (2019)",
        description="Simulate the mock lens of Shajib (2019), fit it with four models, and write Table 1 "
        "and the figures. Chains are saved as they run, and the same command resumes them.",
        allow_abbrev=False,
    )
    command.add_argument(
        "--out",
        type=Path,
        default=Path("results"),
        metavar="FOLDER",
        help="where to write (default: results)",
    )
    length = command.add_mutually_exclusive_group()
    length.add_argument(
        "--quick", action="store_true", help="no MCMC: the best fits, with errors from the curvature"
    )
    length.add_argument(
        "--steps",
        type=_integer(10, 10**5),
        metavar="N",
        help="the length of each chain; a larger number extends a finished run "
        f"(default: {STEPS}, and on until it has converged)",
    )
    command.add_argument(
        "--seed",
        type=_integer(0, 2**32 - 1),
        default=0,
        metavar="N",
        help="the seed of the image's noise and of the chains (default: %(default)s)",
    )
    command.add_argument(
        "--mock",
        choices=("faint", "bright"),
        help="faint has error bars like the paper's, and bright is the harder test "
        "(default: that of the run in the folder, or else faint)",
    )
    command.add_argument(
        "--paper-gaussians",
        action="store_true",
        help="run the gaussian fit on the paper's 15 Gaussians instead of the default decomposition",
    )
    workers = command.add_mutually_exclusive_group()
    workers.add_argument(
        "--processes",
        type=_integer(1, 1024),
        default=_cores(),
        metavar="N",
        help="how many processes run the chains (default: one per core, up to 8)",
    )
    workers.add_argument(
        "--mpi", action="store_true", help="run the chains on MPI ranks; start the command with mpiexec -n N"
    )
    return parser


def _integer(lowest: int, highest: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if not lowest <= int(text) <= highest:
            raise argparse.ArgumentTypeError(f"must be from {lowest} to {highest}, got {text}")
        return int(text)

    return integer


def _cores() -> int:
    """The cores that this process may use, which on a cluster are fewer than the machine's."""
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)
