"""Stage 5: back ends, each of which turns a Goal POMDP into a plan."""
