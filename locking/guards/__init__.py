"""Puts the protocol in front of every write that the ORM can make."""
