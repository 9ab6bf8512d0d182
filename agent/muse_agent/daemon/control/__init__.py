"""What users change while the daemon runs: the switches, and the wearer's profile."""
