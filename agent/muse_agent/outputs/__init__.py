"""Where messages and samples go besides their topics: Home Assistant, LSL, OSC, the recorder."""
