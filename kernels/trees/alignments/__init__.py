"""The likelihood of an alignment: rate matrices, partials, and which of those an edit leaves valid."""
