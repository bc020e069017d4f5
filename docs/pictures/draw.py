"""Redraw the picture that opens each problem's page: python docs/pictures/draw.py [PROBLEM ...]"""

import sys
from pathlib import Path

from PIL import Image

import cvxcache as cc

PANELS = {
    "multitier": ["placement", "success", "convergence"],
    "robust": ["popularity", "placement"],
    "online": ["placement", "convergence"],
    "multicast": ["placement", "user-density"],
    "game": ["placement", "utilities"],
    "buffer": ["tradeoff", "split"],
    "multihop": ["network"],
    "cran": ["cache", "rates"],
}

for name in sys.argv[1:] or PANELS:
    path = Path(__file__).with_name(f"{name}.png")
    cc.plot(cc.solve(cc.load(name)), path, panels=PANELS[name])
    with Image.open(path) as image:  # a palette makes it a third of the size
        small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
