"""Speed and memory, as ratios to baselines: python -m tests.benchmarks."""
