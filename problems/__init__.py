"""One folder a paper, with the script that redraws its experiments."""
