"""How much there is of each precursor and protein: areas in MS1, and reporter ions. Start at `run`."""
