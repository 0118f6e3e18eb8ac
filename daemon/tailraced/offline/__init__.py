"""Work on samples in hand: tables, pilots and forecasts."""
