"""Rooted topologies as nested pairs of names."""


def grown(tree, name):
    """Each tree that has this taxon above one of the nodes."""
    yield tree, name
    if not isinstance(tree, str):
        yield from ((each, tree[1]) for each in grown(tree[0], name))
        yield from ((tree[0], each) for each in grown(tree[1], name))
