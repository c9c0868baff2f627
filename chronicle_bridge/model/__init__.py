"""World and story together make the Goal POMDP."""
