"""Each problem beside what a user would otherwise run: python -m benchmarks.rivals"""
