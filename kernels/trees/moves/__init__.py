"""The moves. Each is an edit and its Hastings ratio, and is reversible for any one node that it is tried at.

They treat the order of a node's children as part of the state, so the reverse of an edit restores that order too.
"""
