"""Processes contend for a few hot rows and record a history, which a checker then verifies."""
