"""Algorithm 1 of Taherpour, Sadeghi and Giannakis (arXiv:2607.19577), and their baselines."""
