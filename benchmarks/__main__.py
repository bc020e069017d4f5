"""Run every benchmark that has targets, or those named. Exit with 1 if a target is missed."""

import argparse
import pkgutil
import subprocess
import sys
from importlib import import_module

import benchmarks

found = (module.name for module in pkgutil.iter_modules(benchmarks.__path__))
known = [n for n in found if n[0] != "_" and hasattr(import_module(f"benchmarks.{n}"), "targets")]
parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"one of {', '.join(known)}")
names = parser.parse_args().names
for name in set(names) - set(known):
    parser.error(f"no benchmark is called {name!r}; choose from {', '.join(known)}")
missed = False
for name in names or known:
    print(f"\n{name}", flush=True)
    # A process each, so that one's imports, caches and memory do not help or hinder the next.
    missed |= subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode != 0
raise SystemExit(int(missed))
