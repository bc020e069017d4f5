"""Competitive caching, one operator a tier: Wang et al., Section V."""
