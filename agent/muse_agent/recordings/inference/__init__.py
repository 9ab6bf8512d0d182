"""Works out what a file does not say: its channels, rate, scale, gaps and repeated rows."""
