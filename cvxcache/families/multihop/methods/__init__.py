"""The methods of `multihop`, and the steps from which they are made."""
