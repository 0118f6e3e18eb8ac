"""Lower bounds on the wealth of bets on single losses, with a stated assumption or with caps."""
