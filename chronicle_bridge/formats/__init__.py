"""The Goal POMDP in other tools' forms, and their policy files read back."""
