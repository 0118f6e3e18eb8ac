"""Mixtures of bets on one arm's capped losses, or on a pair of arms under a stated assumption."""
