import argparse
import warnings

from .. import paper, studies
from ..common import markdown
from . import florida, replicates, tables
from .replicates import GRIDS, KAPPAS

PARTS = ("tables", "times", "florida")


def run_tables(options: argparse.Namespace) -> None:
    # The larger grids take turns, so that an interrupted run leaves them equal numbers.
    sets = [(0, n) for n in range(options.replicates)]
    sets += [(shape, n) for n in range(options.large) for shape in (1, 2)]
    tasks = [(t, shape, k, n) for shape, n in sets for t in (1, 2) for k in KAPPAS]
    done = studies.run("paper", replicates.replicate, tasks, options)
    # At 1.8, 100 censored events are too few for a large-sample limit to say anything.
    tasks = [(shape, k) for shape in sorted({s for s, _ in sets}) for k in KAPPAS[:3]]
    limits = studies.run("limits", replicates.limits, tasks, options)
    for table in (1, 2):
        rows = tables.efficiency_rows(table, done, limits)
        print(f"\nTable {table}\n\n{markdown(rows)}")
    print(f"\nFits that did not converge\n\n{markdown(tables.failure_rows(done))}")


def run_times() -> None:
    """One data set for each kappa of the paper's table, fitted here and now."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = [[replicates.replicate(1, s, k, 0) for k in KAPPAS[:3]] for s in range(len(GRIDS))]
    print(f"\nSeconds for a fit\n\n{markdown(tables.time_rows(found))}")


def main() -> None:
    parser = studies.parser(paper.__doc__, 100)
    parser.add_argument("--large", type=int, default=100, help="replicates on the two larger grids")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    if "tables" in options.parts:
        run_tables(options)
    if "times" in options.parts:
        run_times()
    if "florida" in options.parts:
        fits = studies.run("florida", florida.analyse, [(p,) for p in florida.PRINTED], options)
        print(f"\nFlorida\n\n{markdown([row for rows in fits.values() for row in rows])}")


if __name__ == "__main__":
    main()
