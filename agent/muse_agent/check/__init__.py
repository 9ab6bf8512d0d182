"""The guided minute that tells a wearer whether eyes detection works for them."""
