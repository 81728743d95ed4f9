"""What a solve returns, and its way back to the LP for names and activities."""
