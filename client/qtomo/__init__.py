"""Quantum state tomography."""
