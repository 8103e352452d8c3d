"""The ICE Brent Index and its minute markers."""
