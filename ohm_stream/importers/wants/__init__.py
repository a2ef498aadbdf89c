"""Math-trade want lists, in the format of TradeMaximizer: `(user) ITEM : WANT WANT ; WANT`."""
