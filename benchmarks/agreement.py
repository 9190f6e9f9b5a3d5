"""How well two fits of the same lenses agree, such as a quick and a full one."""

import numpy as np

from .timing import table


def quantities(summary):
    """The names of a summary's quantities that have an error."""
    return [name for name, each in summary.items() if isinstance(each, dict) and each.get("error")]


def show_agreement(title, pairs):
    """A table for pairs of summaries, by lens. The second of a pair is the reference."""
    rows = []
    for name in dict.fromkeys(name for _, second in pairs.values() for name in quantities(second)):
        both = {lens: (a[name], b[name]) for lens, (a, b) in pairs.items() if name in a and name in b}
        shifts = np.array([(a["value"] - b["value"]) / b["error"] for a, b in both.values()])
        changes = np.array([a["error"] / b["error"] - 1 for a, b in both.values()])
        row, lenses = [name], [*both]
        for values, form in ((shifts, "{:.2f}"), (changes, "{:.0%}")):
            worst = np.abs(values).argmax()
            row += [
                form.format(np.sqrt(np.mean(values**2))),
                f"{form.format(values[worst])} ({lenses[worst]})",
            ]
        rows.append(row)
    header = ["quantity", "rms shift in sigma", "largest", "rms change of the error", "largest"]
    table(title, header, rows)
