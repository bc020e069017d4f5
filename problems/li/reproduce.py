"""Figs. 5 to 8 and Table I of Li, Xia and Wu, "Caching at Base Stations with Multi-Cluster
Multicast Wireless Backhaul via Accelerated First-Order Algorithm". The `cran` preset is the
setting of its Section VI.
"""

from problems.kit import main
from problems.li.caches import figure_8
from problems.li.convergence import figure_5
from problems.li.schemes import figures_6_and_7

if __name__ == "__main__":
    raise SystemExit(main(__file__, [figure_5, figures_6_and_7, figure_8]))
