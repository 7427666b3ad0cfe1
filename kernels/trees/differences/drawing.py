"""Draw a history from its posterior: each site is pruned, and then its states are drawn from the root down.

A subtree that has only the background seldom differs from its base anywhere, which one draw settles.
"""

from spforth.kernels.compiled.jit import inlined
from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.differences.cells import BASES
from spforth.kernels.trees.differences.history import History, add_difference, forget, recount
from spforth.kernels.trees.differences.pruning import OWN, QUIET, Pruning, begin, prune
from spforth.kernels.trees.moves.chance import Random, one_of_four, uniform
from spforth.kernels.trees.tree import next_in_preorder

NODE, UPPER, MUST_DIFFER = range(3)  # the columns of the stack


@compiled
def draw_history(history: History, pruning: Pruning, random: Random) -> None:
    tree, cells, count = history.tree, history.cells, len(pruning.weights)
    root = tree.children[tree.top, 0]
    begin(pruning)
    forget(history)
    for index in range(len(history.seen)):
        history.seen[index] = 0
    for row in range(len(history.counts)):
        for base in range(BASES):
            history.counts[row, base] = 0
    for site in range(len(cells.reference)):
        category, total = 0, prune(pruning, site)
        left = total * uniform(random) if count > 1 else 0.0
        while category < count - 1 and left > pruning.weights[category]:
            left -= pruning.weights[category]
            category += 1
        history.site_categories[site] = category
        _count_site(history, pruning, site, category)
        is_constant = cells.odd_starts[site] == cells.odd_starts[site + 1]
        if not (is_constant and _is_quiet(pruning, random, root * count + category, cells.reference[site])):
            _draw_site(history, pruning, random, site, category, is_constant)
    _add_seen(history, tree.top, 1.0)
    node = root
    for _ in range(len(tree.parents) - 1):
        if node >= tree.tips:
            recount(history, node)
        elif not pruning.is_missing[node]:
            _add_seen(history, node, 1.0)
        node = next_in_preorder(tree, node)


@compiled
def _add_seen(history: History, node: int, sign: float) -> None:
    count = len(history.matrices)
    for category in range(count):
        for base in range(BASES):
            history.counts[node * count + category, base] += sign * history.seen[category * BASES + base]


@inlined
def _count_site(history: History, pruning: Pruning, site: int, category: int) -> None:
    """A tip has the reference's counts between the ends of its missing runs, but for its odd cells."""
    cells, base = history.cells, history.cells.reference[site]
    for index in range(cells.edge_starts[site], cells.edge_starts[site + 1]):
        tip = cells.edge_tips[index]
        _add_seen(history, tip, 1.0 if pruning.is_missing[tip] else -1.0)
    history.seen[category * BASES + base] += 1
    for index in range(cells.odd_starts[site], cells.odd_starts[site + 1]):
        row = cells.odd_tips[index] * len(history.matrices) + category
        history.counts[row, base] -= 1
        if cells.odd_codes[index] < BASES:
            history.counts[row, cells.odd_codes[index]] += 1


@inlined
def _is_quiet(pruning: Pruning, random: Random, row: int, base: int) -> bool:
    """Draw whether a subtree of the background has its parent's base throughout."""
    return uniform(random) * pruning.messages[row, (BASES + 1) * base] <= pruning.messages[row, QUIET + base]


@compiled
def _draw_site(history: History, pruning: Pruning, random: Random, site: int, category: int, must_differ: bool) -> None:
    """The tree, or a subtree on the stack, may be known to differ from the reference's base somewhere."""
    tree, stack, base = history.tree, history.stack, history.cells.reference[site]
    messages, matrices, marks, count = pruning.messages, pruning.matrices, pruning.marks, len(pruning.weights)
    stack[0, NODE], stack[0, UPPER], stack[0, MUST_DIFFER] = tree.children[tree.top, 0], base, must_differ
    depth = 1
    while depth:
        depth -= 1
        node, upper, must_differ = stack[depth, NODE], stack[depth, UPPER], stack[depth, MUST_DIFFER] != 0
        row, is_odd = node * count + category, marks[node] == pruning.mark
        if node < tree.tips:
            code = pruning.codes[node] if is_odd else base
            if code != upper and not pruning.is_missing[node]:
                add_difference(history, node, site, upper, code)
            continue
        if upper == base and not (is_odd or must_differ):
            if _is_quiet(pruning, random, row, base):
                continue
            must_differ = True
        first, second = tree.children[node, 0], tree.children[node, 1]
        left, right = first * count + category, second * count + category
        at_left = OWN if marks[first] == pruning.mark else BASES * base
        at_right = OWN if marks[second] == pruning.mark else BASES * base
        chances = history.chances
        for state in range(BASES):
            chances[state] = messages[left, at_left + state] * messages[right, at_right + state]
        if must_differ:
            chances[base] = max(chances[base] - messages[left, QUIET + base] * messages[right, QUIET + base], 0.0)
        unquiet = chances[base]
        for state in range(BASES):
            chances[state] *= matrices[row, BASES * state + upper]
        lower = one_of_four(random, chances)
        if lower != upper:
            add_difference(history, node, site, upper, lower)
        if must_differ and lower == base:
            if_first = (messages[left, at_left + base] - messages[left, QUIET + base]) * messages[
                right, at_right + base
            ]
            if uniform(random) * unquiet > if_first:  # the first is quiet, so it is the second
                stack[depth, NODE], stack[depth, UPPER], stack[depth, MUST_DIFFER] = second, base, True
                depth += 1
                continue
        stack[depth, NODE], stack[depth, UPPER], stack[depth, MUST_DIFFER] = first, lower, must_differ and lower == base
        stack[depth + 1, NODE], stack[depth + 1, UPPER], stack[depth + 1, MUST_DIFFER] = second, lower, False
        depth += 2
