"""Simulation of episodes, and the hindsight optimum that they are measured against."""
