"""Other people's radios in the emulated cell."""
