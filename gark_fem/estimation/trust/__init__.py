"""How far an estimate can be trusted: its extrapolation, its bar, and the checks behind them."""
