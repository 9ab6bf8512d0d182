"""The terminal's guides: the one-minute check of eyes detection, and the wearer's set-up."""
