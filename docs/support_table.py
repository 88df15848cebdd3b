"""Rewrite the support table in choosing.md from what the methods declare: python docs/support_table.py"""

import re
from pathlib import Path

from l1ops.frontend.choice import METHODS

LOSSES = {
    "l2": "l2",
    "l1": "l1",
    "Huber": "Huber",
    "convex": "other convex",
    "nonconvex": "nonconvex",
    "prox": "Poisson, any with a prox",
}


def table() -> str:
    rows = [
        [
            "method",
            "forms",
            "losses",
            "groups",
            "complex x",
            "analysis",
            "bounds",
            "ridge",
            "data weights",
            "MPI",
        ],
        ["---"] * 10,
    ]
    for name, method in sorted(METHODS.items()):
        support = method.support
        flags = (
            support.groups,
            support.complex,
            support.analysis,
            support.bounds,
            "lam" in support.forms,
            True,
            support.distributed,
        )
        losses = ", ".join(LOSSES[loss] for loss in support.losses)
        rows.append(
            [f"`{name}`", ", ".join(support.forms), losses, *("yes" if flag else "no" for flag in flags)]
        )
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    page = Path(__file__).with_name("choosing.md")
    text = re.sub(r"\| method \| forms .*\n(\|.*\n)*", table(), page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")
