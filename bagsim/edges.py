"""The kinds of edge, and their codes. Tables read them too, so nothing heavy is imported here."""

# The position in this table is the code. Stores hold codes, so the table may only grow.
EDGES = (
    *("", "-->", "<--", "o-o", "x-x"),
    *("o->", "<-o", "<->", "x->", "<-x", "x-o", "o-x", "x--", "--x", "o--", "--o", "---"),
)
NONE, FORWARD, BACKWARD, UNORIENTED, CONFLICT = range(5)
PC_EDGES = 5  # a method that allows no hidden causes uses only the first five
