"""`agent`: a trained reinforcement-learning agent."""
