"""Bars that are known to be larger than usual: announcements, and the hour after one or after a gap."""
