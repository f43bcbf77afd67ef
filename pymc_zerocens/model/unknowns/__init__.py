"""One file for each kind of unknown: its prior, and the change of variables that NUTS sees."""
