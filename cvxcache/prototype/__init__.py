"""Problems that users extend or define, and the driver that solves them."""
