"""The likelihood of nucleotides that have changed little, at a cost that follows the changes and not the sites.

Between tours it is the ordinary one. For a tour, a history is drawn: each site's category, and the sequence at each
inner node, as differences along the branches. The moves then act on the joint density, in which every branch has a
factor of its own, and afterwards the history is forgotten. Nothing is approximated.
"""
