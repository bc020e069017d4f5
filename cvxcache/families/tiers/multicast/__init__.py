"""Joint caching with multicast: Wang et al., Sections III and IV."""
