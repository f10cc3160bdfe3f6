"""Reliability R and effectiveness G of devices and channels."""
