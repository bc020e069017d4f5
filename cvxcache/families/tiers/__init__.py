"""Random caching in a multi-tier Poisson network: one model, five problems."""
