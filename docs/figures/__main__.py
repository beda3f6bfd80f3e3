"""Rewrites the manual's generated tables, or checks that they are still true."""

import argparse
import logging
import sys

from docs.figures.tables import PAGES, changed_rows, marked, rewrite

parser = argparse.ArgumentParser(prog="python -m docs.figures", description=__doc__)
parser.add_argument("names", nargs="*", help="modules or single tables; by default all")
parser.add_argument("--check", action="store_true", help="write nothing; fail if a figure moved")
arguments = parser.parse_args()

logging.disable(logging.WARNING)  # the faults that we simulate are warned of
tables = [(path, name) for path in PAGES for name in marked(path.read_text("utf-8"))]
modules = {name.partition(".")[0] for _, name in tables}
wanted = set(arguments.names) or modules
unknown = wanted - modules - {name for _, name in tables}
if unknown:
    sys.exit(f"no tables of {', '.join(sorted(unknown))}; choose from {', '.join(sorted(modules))}")

stale = False
for path, name in tables:
    if wanted.isdisjoint([name, name.partition(".")[0]]):
        continue
    print(f"{path.name}: {name}", end=" ", flush=True)
    if arguments.check:
        rows = changed_rows(path, name)
        print(
            "has changed; see why, then run `make validate`" if rows else "holds", *rows, sep="\n"
        )
        stale |= bool(rows)
    else:
        print("rewritten" if rewrite(path, name) else "unchanged")
sys.exit(stale)
