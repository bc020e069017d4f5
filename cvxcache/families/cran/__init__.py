"""C-RAN cache allocation with a multicast MIMO backhaul, after Li, Xia and Wu."""
