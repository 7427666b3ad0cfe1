"""A walk round a tree, which keeps one message on each branch. Importing its modules compiles them."""
