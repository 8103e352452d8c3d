"""Applies events and timers, and takes each period from indicative to final."""
