"""Figures 2 to 6 of Wang et al., "Joint and Competitive Caching Designs in Large-Scale Multi-Tier
Wireless Multicasting Networks". Run: python -m problems.wang.reproduce [--full]
"""

from problems.kit import main
from problems.wang.accuracy import figure_2, theorem_1_error
from problems.wang.algorithms import figure_3, figure_4
from problems.wang.designs import figure_5, figure_6

if __name__ == "__main__":
    figures = [figure_2, theorem_1_error, figure_3, figure_4, figure_5, figure_6]
    raise SystemExit(main(__file__, figures))
