"""Progress bars that also suit a log file."""

import sys
from typing import Any

from tqdm import tqdm

_LOG_INTERVAL = 600  # seconds


def progress_bar(*args: Any, **options: Any) -> Any:
    """A ``tqdm`` with these arguments. Outside a terminal or a notebook, it is redrawn only rarely."""
    if not (sys.stderr and sys.stderr.isatty()) and "ipykernel" not in sys.modules:
        options |= {"mininterval": _LOG_INTERVAL, "miniters": 1}
    return tqdm(*args, **options)
